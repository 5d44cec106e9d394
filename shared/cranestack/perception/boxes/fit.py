"""Fits boxes to what the rays say, by robust Gauss-Newton steps.

Every measurement says that a plane touches the box: a tile of a face lies in that face's plane, and the ray along an
outline lies in a plane through the sensor and that edge. The edge lengths are fitted too, held near the listed ones.
So a box comes out centred between opposite sides wherever both are seen.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pinocchio as pin

from cranestack.geometry import Array, Z
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.observation import (
    FACE_AXIS,
    OUTWARD,
    STRETCHES,
    TILES,
    TILES_ALONG,
    Ending,
    Observation,
    Stage,
    at_edges,
    cross,
    dot,
    observe,
    per_edge,
)
from cranestack.perception.boxes.scan import Scan
from cranestack.perception.boxes.shapes import Hints

# The unknowns of a step, along the box's own axes.
SHIFT = slice(0, 3)
TURN = slice(3, 6)
POSE = slice(0, 6)
GROWTH = slice(6, 9)
SWELL = 9
UNKNOWNS = 10

_UNSEEN_SHIFT = 0.5
"""Of the middle edge: the standard deviation of a position that the view does not fix."""
_UNSEEN_TURN = 0.3
"""rad. The same for an angle."""
_LEVEL_ERROR = 0.01
"""rad. How well `up` is known, and a box that stands level agrees with it."""
_CORRELATED_RAYS = 25
"""Stereo matching shares one error among a window of rays, so a tile's mean gains nothing from more of them."""
_FACE_WARP = 0.002
"""Of the middle edge: how far a tile of a real face is from the face's plane."""
_OUTLINE_ERROR = 0.5
"""In ray spacings: the error of an outline along one stretch, beside that from the gap between the rays."""
OPEN_GAP = 0.15
"""Of the middle edge: how much of a face may be missing where no returns follow it."""
_OUTLIER_SIGMAS = 2.5
"""A measurement that is off by so many standard deviations has half of its weight."""
_FREE_SIZE = 0.15
"""Of an edge: its standard deviation while it is free."""
_LEAST_TILE_RAYS = 3
_LEAST_NOISE_COSINE = 0.6
"""A face that is slanted further is no smoother for it, since it is also blurred sideways."""
_MOST_NOISE_PER_CORE = 1.6
"""For Gaussian noise the ratio is 1.16, and more in a small sample."""
_MEDIAN_TWIST = 1.35
"""In standard deviations: the median size of the sum of four errors."""
_MOST_SHARED_NOISE = 2.0
"""Times the scatter within tiles. Tiles that differ by more are uneven, and not noisy."""
_SIZE_RANGE = (0.6, 1.4)
"""Edges are fitted within these shares of the listed ones. A box that reaches either is refused for its size."""


class Touches(NamedTuple):
    """m measurements for each of n boxes, in the box's frame. Each says that a plane touches the box."""

    point: Array
    """(n, m, 3) in m, where it touches."""
    normal: Array
    """(n, m, 3), pointing out of the box."""
    signs: Array
    """(n, m, 3), those of the one or two sides that it touches, and else 0."""
    offset: Array
    """(n, m) in m, how far outside the supposed box the plane is."""
    sigma: Array
    """(n, m) in m. It is infinite where nothing was measured."""
    swells: Array
    """(n, m), 1 where the sensor's swelling of outlines adds to the offset, and else 0."""

    def jacobian(self) -> Array:
        """(n, m, UNKNOWNS): how far each unknown moves the box's surface towards each plane."""
        turn = cross(self.point, self.normal)
        return np.concatenate([self.normal, turn, self.normal * self.signs, self.swells[..., None]], axis=-1)


class Fit(NamedTuple):
    """Fitted `boxes`, and the `information` (n, UNKNOWNS, UNKNOWNS) about each, which is its covariance's inverse."""

    boxes: Candidates
    information: Array

    def covariance(self, index: int) -> Array:
        """(6, 6) of one box's centre and turn, along the sensor's axes."""
        sensor_from_own = np.kron(np.eye(2), self.boxes.rotation[index])
        return sensor_from_own @ np.linalg.inv(self.information[index])[POSE, POSE] @ sensor_from_own.T


def fit(scan: Scan, boxes: Candidates, hints: Hints, stages: Sequence[Stage], home: Candidates | None = None) -> Fit:
    """Takes one step for each of the `stages`. What the view does not fix stays as in `home`, or else as it is."""
    home = boxes if home is None else home
    information = np.empty((len(boxes), UNKNOWNS, UNKNOWNS))
    for stage in stages:
        seen = observe(scan, boxes, stage)
        boxes = dataclasses.replace(boxes, noise=_noise(seen))
        parts = zip(face_touches(boxes, seen), _edge_touches(boxes, seen), strict=True)
        touches = Touches(*(np.concatenate(part, axis=1) for part in parts))
        prior, pull = _prior(boxes, home, hints, stage)
        step, information = solve(touches, prior, pull, stage.slack * boxes.scale / 2)
        boxes = moved(boxes, step)
    return Fit(boxes, information)


def solve(touches: Touches, prior: Array, pull: Array, slack: Array) -> tuple[Array, Array]:
    """The step (n, UNKNOWNS) and its information, by reweighted least squares with Cauchy's weights.

    `prior` and `pull` are the matrix and the right-hand side of what else is known. A measurement may be off by
    `slack` (n,) in m without being taken for an outlier.
    """
    jacobian = touches.jacobian()
    variance = touches.sigma**2
    tolerated = _OUTLIER_SIGMAS**2 * variance + slack[:, None] ** 2
    residual = touches.offset
    for _ in range(3):
        weights = 1 / (variance * (1 + residual**2 / tolerated))
        weighted = (jacobian * weights[..., None]).transpose(0, 2, 1)
        information = weighted @ jacobian + prior
        step = np.linalg.solve(information, weighted @ touches.offset[..., None] + pull[..., None])
        residual = touches.offset - (jacobian @ step)[..., 0]
    return step[..., 0], information


def moved(boxes: Candidates, step: Array) -> Candidates:
    """`boxes` after a `step` (n, UNKNOWNS)."""
    least, most = _SIZE_RANGE
    return dataclasses.replace(
        boxes,
        center=boxes.center + dot(boxes.rotation, step[:, None, SHIFT]),
        rotation=boxes.rotation @ np.reshape([pin.exp3(turn) for turn in step[:, TURN]], (-1, 3, 3)),
        half=np.clip(boxes.half + step[:, GROWTH], least * boxes.size / 2, most * boxes.size / 2),
        swell=boxes.swell + step[:, SWELL],
    )


def masked_median(values: Array, valid: Array) -> Array:
    """The median of the `valid` ones among `values`, along the last axis. It is 0 where none is valid."""
    ordered = np.sort(np.where(valid, values, np.inf), axis=-1)
    count = valid.sum(-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([(count - 1) // 2, count // 2], axis=-1), axis=-1)
    return np.where(count[..., 0] > 0, middle.mean(-1), 0.0)


def _noise(seen: Observation) -> Array:
    """(n,) in m: the ranges' scatter, from the best-seen face. A wrong pose, a curve or a few studs add little."""
    best = seen.faces["tiles"]["count"].sum(-1).argmax(-1)
    boxes = np.arange(len(best))
    tiles = seen.faces["tiles"][boxes, best]
    heights = tiles["point"][boxes, :, best].reshape(-1, TILES_ALONG, TILES_ALONG)
    is_used = tiles["count"] >= _LEAST_TILE_RAYS
    within = masked_median(tiles["scatter"], is_used)
    # Errors that neighbouring rays share show only between tiles. The twist of four tiles is 0 on a plane or a can.
    twists = np.diff(np.diff(np.where(is_used.reshape(heights.shape), heights, np.nan)), axis=1)
    twists = np.abs(twists).reshape(-1, (TILES_ALONG - 1) ** 2)
    between = masked_median(twists, np.isfinite(twists)) / _MEDIAN_TWIST
    across_face = np.hypot(within, np.minimum(between, _MOST_SHARED_NOISE * within))
    # Studs roughen every tile, but most returns still lie in a thin layer.
    across_face = np.minimum(across_face, _MOST_NOISE_PER_CORE * seen.faces["core"][boxes, best])
    return across_face / np.maximum(seen.faces["cosine"][boxes, best], _LEAST_NOISE_COSINE)


def face_touches(boxes: Candidates, seen: Observation) -> Touches:
    """One measurement for each tile of each face."""
    tiles = seen.faces["tiles"].reshape(-1, 3 * TILES)
    normal = np.repeat(seen.faces["side"][..., None] * np.eye(3), TILES, axis=1)
    offset = dot(normal, tiles["point"]) - dot(np.abs(normal), boxes.half[:, None])
    cosine = np.repeat(seen.faces["cosine"], TILES, axis=1)
    scatter = np.maximum(tiles["scatter"], boxes.noise[:, None] * np.maximum(cosine, _LEAST_NOISE_COSINE))
    independent = np.clip(tiles["count"], 1, None) ** 0.5
    independent = np.maximum(np.minimum(independent, 3), tiles["count"] / _CORRELATED_RAYS)
    # A ray is not a line, so a slanted face is also uncertain sideways.
    sideways = (1 - cosine**2) * (_OUTLINE_ERROR / 2 * boxes.spacing[:, None]) ** 2
    variance = scatter**2 / independent + sideways + (_FACE_WARP * boxes.scale[:, None]) ** 2
    sigma = np.where(tiles["count"] > 0, np.sqrt(variance), np.inf)
    return Touches(tiles["point"], normal, normal, offset, sigma, np.zeros_like(offset))


def _edge_touches(boxes: Candidates, seen: Observation) -> Touches:
    """One measurement for each stretch of each edge: the face ends between its last return and the next ray."""
    face_normal = seen.edge_signs * FACE_AXIS
    to_sensor = per_edge(boxes.sensor) - seen.edge_points
    # Positive where the sensor sees round the edge.
    lean = dot(to_sensor, OUTWARD) / np.maximum(dot(to_sensor, face_normal), per_edge(boxes.spacing))
    foreshortening = 1 / np.hypot(1, lean)
    normal = (OUTWARD - lean[..., None] * face_normal) * foreshortening[..., None]

    # Round the edge, returns leave the tolerance only some way down the next face.
    round_edge = np.maximum(lean, 0) * seen.tolerance[..., None, None, None]
    is_bounded = seen.ends(Ending.DROP, Ending.SEAM)
    is_open = seen.ends(Ending.OPEN)
    spacing = per_edge(boxes.spacing)
    gap = np.where(is_bounded, np.maximum(seen.first_off - round_edge - seen.last_on, 0), spacing)
    offset = (seen.last_on + gap / 2) * foreshortening - per_edge(boxes.swell)
    doubt = np.where(is_open, OPEN_GAP * per_edge(boxes.scale), gap + round_edge) * foreshortening
    # All stretches of an edge may share the error within the gap, as they do along a row of pixels.
    variance = STRETCHES * doubt**2 / 12 + (_OUTLINE_ERROR * spacing) ** 2 + per_edge(boxes.noise) ** 2
    # A side that is seen as a face is placed far better by that than by the rounded crease.
    is_used = (is_bounded | is_open) & ~at_edges(seen.is_face)
    sigma = np.where(is_used, np.sqrt(variance), np.inf)
    shape = (len(boxes), 3 * 2 * 2 * STRETCHES)
    vectors = (values.reshape(*shape, 3) for values in (seen.edge_points, normal, seen.edge_signs))
    point, normal, signs = vectors
    return Touches(point, normal, signs, offset.reshape(shape), sigma.reshape(shape), np.ones(shape))


def _prior(boxes: Candidates, home: Candidates, hints: Hints, stage: Stage) -> tuple[Array, Array]:
    """What is known without the rays, as the matrix and the right-hand side of the normal equations."""
    wanted = np.zeros((len(boxes), UNKNOWNS))
    sigma = np.empty_like(wanted)
    wanted[:, SHIFT] = boxes.in_own_axes(home.center - boxes.center)
    sigma[:, SHIFT] = _UNSEEN_SHIFT * boxes.scale[:, None]
    own_from_home = boxes.rotation.transpose(0, 2, 1) @ home.rotation
    wanted[:, TURN] = (own_from_home - own_from_home.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    sigma[:, TURN] = _UNSEEN_TURN
    if hints.level and hints.up is not None:
        up = boxes.in_own_axes(hints.up)
        tilt = slice(TURN.start, TURN.start + 2)
        wanted[:, tilt] = cross(np.eye(3)[Z], up * np.sign(up[:, Z:]))[:, :2]
        sigma[:, tilt] = _LEVEL_ERROR
    wanted[:, GROWTH] = boxes.size / 2 - boxes.half
    sigma[:, GROWTH] = (_FREE_SIZE * boxes.size if stage.free_size else hints.size_errors(boxes.size)[:, None]) / 2
    wanted[:, SWELL] = -boxes.swell
    sigma[:, SWELL] = _OUTLINE_ERROR * boxes.spacing if stage.free_size else np.hypot(boxes.spacing, 2 * boxes.noise)
    weights = sigma**-2
    return weights[..., None] * np.eye(UNKNOWNS), weights * wanted
