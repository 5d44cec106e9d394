"""Profiles of brightness across the edges of supposed boxes, and the steps and dark lines in them."""

from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.observation import ALONG, OUTWARD, STRETCHES, USED_LENGTH, cross, dot
from cranestack.perception.boxes.picture import Picture

BLUR = 5.0
"""px. Edges that are closer than this disturb each other."""

_LINES = 8
"""So many lines across each stretch are averaged."""
_STEP = 0.5
"""px between the samples of a line."""
_REACH = 9.0
"""px to each side of an edge."""
_OFFSETS = np.arange(-_REACH, _REACH + _STEP, _STEP)
_SMOOTHING = 0.8
"""px. The standard deviation of the Gaussian that a profile is smoothed with."""
_TAPS = np.arange(-2.5, 2.5 + _STEP, _STEP)
_SLOPE_KERNEL = _TAPS * np.exp(-0.5 * (_TAPS / _SMOOTHING) ** 2)
_SLOPE_KERNEL /= _SLOPE_KERNEL @ _TAPS
_NOISE_SIGMAS = 4.0
_LEAST_SLOPE = 0.7
"""Grey levels per px. An edge is steeper than this, and than so many standard deviations of the noise."""
_SEAM_WIDTH = 7.0
"""px. A fall and a rise that are no further apart are one dark line."""


class Profiles(NamedTuple):
    """The brightness across k stretches of edges."""

    normal: Array
    """(k, 3) in the box's frame, of the plane through the camera and the edge."""
    pixel: Array
    """(k,) in m, how far that plane moves at the edge for one px."""
    slope: Array
    """(k, samples) in grey levels per px outwards, at `_OFFSETS`. It is 0 outside the image."""
    noise: Array
    """(k,) the standard deviation of the slope."""


def take_profiles(picture: Picture, boxes: Candidates, points: Array, chosen: tuple[Array, ...]) -> Profiles:
    """Across the `chosen` stretches, given the middle `points` of all."""
    box = chosen[0]
    middle = points[chosen]
    along = np.broadcast_to(ALONG, points.shape)[chosen]
    to_camera = boxes.in_own_axes(picture.position - boxes.center)[box] - middle
    normal = cross(along, to_camera)
    outward = np.broadcast_to(OUTWARD, points.shape)[chosen]
    normal *= (np.sign(dot(normal, outward)) / np.linalg.norm(normal, axis=1))[:, None]
    half_stretch = along * boxes.half[box] * USED_LENGTH / STRETCHES
    nudge = 0.01 * boxes.scale[box]
    in_box = np.stack([middle, middle - half_stretch, middle + half_stretch, middle + normal * nudge[:, None]], axis=1)
    pixels = picture.project(in_box @ boxes.rotation[box].transpose(0, 2, 1) + boxes.center[box, None])
    here, start, end, nudged = pixels.transpose(1, 0, 2)
    run = end - start
    across = run[:, ::-1] * (1, -1) / np.linalg.norm(run, axis=1, keepdims=True)
    shift = dot(across, nudged - here)
    across *= np.sign(shift)[:, None]

    places = (np.arange(_LINES) + 0.5) / _LINES - 0.5
    grid = here[:, None, None] + places[:, None, None] * run[:, None, None] + _OFFSETS[:, None] * across[:, None, None]
    lines = picture.sample(grid)
    slopes = np.lib.stride_tricks.sliding_window_view(lines, len(_TAPS), axis=-1) @ _SLOPE_KERNEL
    spread = np.nan_to_num(slopes.std(1, ddof=1), nan=np.inf)
    independent = np.clip(np.linalg.norm(np.nan_to_num(run), axis=1), 1, _LINES)
    noise = np.sort(spread, axis=1)[:, spread.shape[1] // 2] / np.sqrt(independent)
    slope = np.pad(np.nan_to_num(slopes.mean(1)), ((0, 0), (len(_TAPS) // 2,) * 2))
    return Profiles(normal, np.nan_to_num(nudge / np.abs(shift), nan=1.0), slope, noise)


def find_steps(profiles: Profiles) -> tuple[Array, Array]:
    """For each sample, the place (px) and the signed slope of the step that peaks there, or a slope of 0."""
    slope = profiles.slope
    sign = np.sign(slope[:, 1:-1])
    before, here, after = sign * slope[:, :-2], sign * slope[:, 1:-1], sign * slope[:, 2:]
    least = np.maximum(_LEAST_SLOPE, _NOISE_SIGMAS * profiles.noise)[:, None]
    is_peak = (here >= least) & (here > before) & (here >= after) & (before != 0) & (after != 0)
    vertex = (after - before) / np.where(is_peak, 2 * (2 * here - before - after), np.inf)
    return _OFFSETS[1:-1] + vertex * _STEP, np.where(is_peak, slope[:, 1:-1], 0)


def _lines(places: Array, slopes: Array) -> tuple[Array, Array]:
    """For each sample, the near edge (px) and the strength of the dark line that begins there, or a strength of 0."""
    begins = places.copy()
    strengths = np.zeros_like(slopes)
    for width in range(round(_SEAM_WIDTH / _STEP), 0, -1):
        strength = np.minimum(-slopes[:, :-width], slopes[:, width:])
        is_line = strength > 0
        strengths[:, :-width][is_line] = strength[is_line]
        # The flanks of a narrow line are further apart than its edges.
        begins[:, :-width] = np.where(
            is_line, places[:, :-width] + max(BLUR - width * _STEP, 0) / 2, begins[:, :-width]
        )
    return begins, strengths


def find_features(profiles: Profiles, is_joint: Array) -> tuple[Array, Array]:
    """The places (px) and strengths of what may be each edge: a step, or at a joint rather where a dark line begins."""
    places, slopes = find_steps(profiles)
    begins, line_strengths = _lines(places, slopes)
    has_line = (is_joint & line_strengths.any(1))[:, None]
    return np.where(has_line, begins, places), np.where(has_line, line_strengths, np.abs(slopes))
