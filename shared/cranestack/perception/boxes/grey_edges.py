"""A grey image's edges, which place a box sideways more exactly than depth does, and show the seams between boxes.

Each stretch of an edge gives a profile of brightness across it, averaged along it. A step in the profile is an
outline, and a dark line is a seam. Either says that a plane through the camera touches the box.
"""

from typing import NamedTuple

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.fit import SHIFT, UNKNOWNS, Fit, Touches, moved, solve
from cranestack.perception.boxes.observation import (
    ALONG,
    FACE_AXIS,
    OUTWARD,
    STRETCHES,
    USED_LENGTH,
    Ending,
    Observation,
    dot,
    edges_of,
    per_side,
)
from cranestack.perception.boxes.picture import Picture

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
_EDGE_ERROR = 0.4
"""px. How well a clear edge is placed along one stretch."""
_JOINT_ERROR = 1.3
"""px. The same for a joint, whose gap is lost in the blur."""
_JITTER = 3.0
"""px. Noise as strong as an edge would move it by so much."""
_BLUR = 5.0
"""px. Edges that are closer than this disturb each other."""
_SEARCH_SIGMAS = 3.5
_LEAST_COSINE = 0.2
"""Of the angle of incidence on a face whose seams are looked for."""
_SEAM_REACH = 0.06
"""Of the middle edge: how far a seam may be from where a row of listed sizes puts it."""


class _Profiles(NamedTuple):
    """The brightness across k stretches of edges."""

    normal: Array
    """(k, 3) in the box's frame, of the plane through the camera and the edge."""
    pixel: Array
    """(k,) in m, how far that plane moves at the edge for one px."""
    slope: Array
    """(k, samples) in grey levels per px outwards, at `_OFFSETS`. It is 0 outside the image."""
    noise: Array
    """(k,) the standard deviation of the slope."""


def _profiles(picture: Picture, boxes: Candidates, points: Array, chosen: tuple[Array, ...]) -> _Profiles:
    """Across the `chosen` stretches, given the middle `points` of all."""
    box = chosen[0]
    middle = points[chosen]
    along = np.broadcast_to(ALONG, points.shape)[chosen]
    to_camera = boxes.in_own_axes(picture.position - boxes.center)[box] - middle
    normal = np.cross(along, to_camera)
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
    return _Profiles(normal, np.nan_to_num(nudge / np.abs(shift), nan=1.0), slope, noise)


def _steps(profiles: _Profiles) -> tuple[Array, Array]:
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
            is_line, places[:, :-width] + max(_BLUR - width * _STEP, 0) / 2, begins[:, :-width]
        )
    return begins, strengths


def seams_in(picture: Picture, boxes: Candidates, joined: Array) -> Array:
    """(n, 3, 2) For each of the `joined` sides, the share of its length along which the picture shows an edge."""
    cameras = boxes.in_own_axes(picture.position - boxes.center)
    standoff = np.abs(cameras) - boxes.half
    is_facing = standoff > _LEAST_COSINE * np.linalg.norm(cameras, axis=1, keepdims=True)
    points = edges_of(boxes, np.sign(cameras))[1]
    wanted = joined[:, [[1, 2], [2, 0], [0, 1]]] & is_facing[..., None, None]
    chosen = np.nonzero(np.broadcast_to(wanted[..., None], points.shape[:-1]))
    shown = np.zeros(points.shape[:-1])
    if len(chosen[0]):
        profiles = _profiles(picture, boxes, points, chosen)
        places, slopes = _steps(profiles)
        reach = _SEAM_REACH * boxes.scale[chosen[0]] / profiles.pixel + 2 * picture.misalignment
        shown[chosen] = ((slopes != 0) & (np.abs(places) < reach[:, None])).any(1)
    return np.minimum(per_side(shown) / STRETCHES, 1)


def sharpened(fitted: Fit, seen: Observation, picture: Picture) -> Fit:
    """Boxes that were `fitted` to a scan and then `seen` in it, moved to the `picture`'s edges."""
    boxes = fitted.boxes
    chosen = np.nonzero(seen.ends(Ending.DROP, Ending.SEAM, Ending.OPEN, Ending.FLUSH))
    if not len(chosen[0]):
        return fitted
    covariance = np.linalg.inv(fitted.information)
    covariance[:, SHIFT, SHIFT] += _misalignment(boxes, picture)
    prior = np.linalg.inv(covariance)
    profiles = _profiles(picture, boxes, seen.edge_points, chosen)
    places, strengths = _features(profiles, seen.ends(Ending.SEAM, Ending.FLUSH)[chosen])
    blurred = _merging_error(boxes, seen, chosen, profiles)

    def spread(values: Array, empty: float) -> Array:
        full = np.full(seen.ending.shape + values.shape[1:], empty, float)
        full[chosen] = values
        return full.reshape(len(boxes), -1, *values.shape[1:])

    nothing = spread(np.zeros(len(places)), 0)
    geometry = (seen.edge_points[chosen], profiles.normal, seen.edge_signs[chosen])
    point, normal, signs = (spread(values, 0) for values in geometry)
    touches = Touches(point, normal, signs, nothing, nothing, nothing)
    rows = touches.jacobian().reshape(*seen.ending.shape, UNKNOWNS)[chosen] / profiles.pixel[:, None]
    step = np.zeros((len(boxes), UNKNOWNS))
    information = prior
    # The first round may take a wrong edge here and there. The second looks only where the others agree.
    for _ in range(2):
        expected = dot(rows, step[chosen[0]])
        variance = dot(rows, dot(np.linalg.inv(information)[chosen[0]], rows[:, None]))
        doubt = np.sqrt(variance + _EDGE_ERROR**2 + blurred**2)
        place, sigma = _likeliest(places, strengths, profiles.noise, expected, doubt)
        sigma = np.hypot(sigma, blurred)
        touches = touches._replace(
            offset=spread(place * profiles.pixel, 0), sigma=spread(sigma * profiles.pixel, np.inf)
        )
        slack = np.sqrt(np.trace(np.linalg.inv(information)[:, SHIFT, SHIFT], axis1=1, axis2=2))
        step, information = solve(touches, prior, np.zeros_like(step), slack)
    if not picture.is_reference:
        # Of what the picture has shown, the share that may be its own shift is taken off again.
        own = np.linalg.inv(fitted.information)
        gain = own @ prior
        step = dot(gain, step[:, None])
        information = np.linalg.inv(own - gain @ (covariance - np.linalg.inv(information)) @ gain.transpose(0, 2, 1))
    return Fit(moved(boxes, step), information)


def _misalignment(boxes: Candidates, picture: Picture) -> Array:
    """(n, 3, 3) The covariance of each box's shift across the line of sight, along its own axes."""
    sight = boxes.in_own_axes(boxes.center - picture.position)
    across = dot(sight, sight)[:, None, None] * np.eye(3) - sight[:, :, None] * sight[:, None]
    return across * (picture.misalignment / np.mean(picture.focal)) ** 2


def _features(profiles: _Profiles, is_joint: Array) -> tuple[Array, Array]:
    """The places (px) and strengths of what may be each edge: a step, or at a joint rather where a dark line begins."""
    places, slopes = _steps(profiles)
    begins, line_strengths = _lines(places, slopes)
    has_line = (is_joint & line_strengths.any(1))[:, None]
    return np.where(has_line, begins, places), np.where(has_line, line_strengths, np.abs(slopes))


def _merging_error(boxes: Candidates, seen: Observation, chosen: tuple[Array, ...], profiles: _Profiles) -> Array:
    """(k,) in px. Where the next face shows as a sliver, its far edge may be taken for this one, or merge with it."""
    box = chosen[0]
    thickness = 2 * boxes.half[box] * (seen.edge_signs * FACE_AXIS)[chosen]
    sliver = -dot(profiles.normal, thickness) / profiles.pixel
    is_joint = seen.ends(Ending.SEAM, Ending.FLUSH)[chosen]
    return np.where(is_joint, _JOINT_ERROR, np.maximum(np.minimum(sliver, _BLUR - sliver) / 2, 0))


def _likeliest(places: Array, strengths: Array, noise: Array, expected: Array, doubt: Array) -> tuple[Array, Array]:
    """The place and its standard deviation (px) of each stretch's edge, which is `expected` within `doubt`.

    Rival edges widen the deviation. It is infinite where there is no edge.
    """
    distances = (places - expected[:, None]) / doubt[:, None]
    odds = np.sqrt(strengths) * np.exp(-(distances**2) / 2) * (np.abs(distances) < _SEARCH_SIGMAS)
    best = (np.arange(len(odds)), odds.argmax(1))
    is_found = odds[best] > 0
    rivalry = dot(odds, (places - places[best][:, None]) ** 2) / np.where(is_found, odds.sum(1), 1)
    jitter = _JITTER * np.where(is_found, noise, 0) / np.where(is_found, strengths[best], 1)
    return places[best], np.where(is_found, np.sqrt(_EDGE_ERROR**2 + jitter**2 + STRETCHES * rivalry), np.inf)
