"""Gusts as the noise of a fit: a horizontal force that lasts a while, and is stronger along the wind than across it."""

from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array

_LONGEST_MEMORY = 0.95


class Gusts(NamedTuple):
    """A Gauss-Markov process along each of two directions, sampled in some of a row of even windows.

    The crane answers a gust, so its motion is correlated with the force, and a plain regression would be biased. What
    is new in each window's force is not correlated with the motion before it.

    Attributes:
        whitening: Turns a force (x, y) to across and along the gusts, and scales the latter down to the former.
        memory: For each sample but the first, the share of the one before that lasts into it, (n - 1, 2).
    """

    whitening: Array
    memory: Array

    @classmethod
    def of(cls, forces: Array, window_numbers: Array, least_noise: float) -> "Gusts":
        """The process that `forces` (n, 2) in N stem from, in the windows with these rising numbers."""
        variances, directions = np.linalg.eigh(np.cov(forces.T) + least_noise**2 * np.eye(2))
        along = (forces - forces.mean(0)) @ directions
        gaps = np.diff(window_numbers)
        covariances = (along[1:] * along[:-1])[gaps == 1].sum(0) / max(np.count_nonzero(gaps == 1), 1)
        per_window = np.clip(covariances / variances, 0, _LONGEST_MEMORY)
        return cls(directions * np.sqrt(variances.min() / variances), per_window ** gaps[:, None])

    def innovations(self, forces: Array) -> Array:
        """What is new in each of `forces` (n, 2). For this process they are independent, and all of one size."""
        along = forces @ self.whitening
        return np.vstack([along[:1], (along[1:] - self.memory * along[:-1]) / np.sqrt(1 - self.memory**2)])
