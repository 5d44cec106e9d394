"""Which surface a measured block stands on, and where that puts it. One camera judges distance poorly."""

import math
from typing import NamedTuple

import numpy as np

from cranestack.geometry import XY, YAW, Array, Box, Z, planar_rotation, wrap
from cranestack.messages import Sighting

_SNAP_SHARE = 0.35
"""A block whose underside is within this share of its height from a surface stands on that surface."""
_STACK_SHARE = 0.15
"""One that is within this share of a whole number of its own heights above a surface stands on its like."""
_HEIGHT_SIGMAS = 3
"""Both of those margins are at least so many standard deviations of the measured height."""
_SEEMING_OVERLAP = 0.5
"""Of a block's width."""
_RANGE_ERROR = 0.0005
"""The share of the distance that no number of images removes."""


class Seat(NamedTuple):
    """What a block stands on."""

    lift: float | None
    """m. How far it must be raised to stand there. None if it stands at no height that is expected."""
    stack_base: float | None
    """The z (m) of the surface under the unseen stack that it tops. None if it stands on a surface itself."""


def full_covariance(estimate: Sighting, misfit: float) -> Array:
    """The covariance (3, 3) of the position, with the errors along the line of sight that all images share.

    A calibration that leaves the `misfit` (m) is taken to miss the distance by as much.
    """
    lever = estimate.scale_lever
    if not lever.any():
        return estimate.covariance
    variance = estimate.scale_error**2 + _RANGE_ERROR**2 + misfit**2 / (lever @ lever)
    return estimate.covariance + variance * np.outer(lever, lever)


def find_seat(box: Box, surfaces: list[float], height_variance: float) -> Seat:
    """The nearest height at which a measured `box` can stand: on one of the `surfaces` (m), or on its like on one."""
    height = box.size[Z]
    height_error = _HEIGHT_SIGMAS * math.sqrt(height_variance)
    onto_surface = min((surface - box.bottom for surface in surfaces), key=abs)
    stack_base = max((surface for surface in surfaces if surface < box.bottom), default=None)
    onto_stack = math.inf
    if stack_base is not None and box.bottom - stack_base > height / 2:
        onto_stack = -wrap(box.bottom - stack_base, height)
    if abs(onto_surface) <= max(_SNAP_SHARE * height, min(height_error, abs(onto_stack))):
        return Seat(onto_surface, None)
    return Seat(onto_stack if abs(onto_stack) < max(_STACK_SHARE * height, height_error) else None, stack_base)


def slide(covariance: Array, lift: float, seat_variance: float) -> Array:
    """The likeliest error in x and y (m) of a measurement that has this `covariance`, and is too low by `lift` (m).

    The seat's real height is itself off with the `seat_variance` (m^2). So only a part of the lift is the camera's
    error, and that part lies along its line of sight.
    """
    return covariance[Z, XY] * lift / (covariance[Z, Z] + seat_variance)


def made_room(neighbour: Box, box: Box, gap: float) -> Array:
    """The pose of a `neighbour` that is moved the shortest way until it is `gap` (m) from `box`.

    Blocks that touch may be measured a little inside each other. One that is further inside is left as it is.
    """
    overlap = gap - box.side_gap(neighbour)
    is_beside = box.bottom < neighbour.pose[Z] < box.top
    if not (is_beside and 0 < overlap < _SEEMING_OVERLAP * box.size[XY].min()):
        return neighbour.pose
    axes = planar_rotation(box.pose[YAW])
    corners = (neighbour.footprint() - box.pose[XY]) @ axes
    shifts = np.concatenate([box.size[XY] / 2 + gap - corners.min(0), -box.size[XY] / 2 - gap - corners.max(0)])
    shortest = int(np.abs(shifts).argmin())
    return neighbour.pose + np.append(shifts[shortest] * axes[:, shortest % 2], (0.0, 0.0))
