"""Weighs what the rays say about fitted boxes. Arrays about sides have the shape (n, 3, 2): the axis, then the end."""

from dataclasses import dataclass

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.fit import OPEN_GAP, face_touches, masked_median
from cranestack.perception.boxes.observation import (
    ALONG,
    EXACT,
    OUTWARD,
    STRETCHES,
    TILES,
    TILES_ALONG,
    Ending,
    Observation,
    Stage,
    at_edges,
    by_side,
    dot,
    observe,
    per_edge,
    per_side,
)
from cranestack.perception.boxes.scan import Scan
from cranestack.perception.boxes.shapes import Hints

LEAST_RAYS = 20
"""Fewer returns on a box prove nothing."""
PLAUSIBLE = 0.4
"""The least `agreement` of a box that may be there."""
UPRIGHT = 0.95
"""The cosine between `up` and an axis that counts as vertical."""

_LEAST_STRETCHES = 2
"""An edge ends in some way if so many of its stretches do."""
_EDGE_TOLERANCE = 0.05
"""Of the middle edge. An ending so near to a fitted edge, beside the rays' spacing, is that edge's."""
_FINE_SPACING = 0.03
"""Of the middle edge. Denser rays show no more of a box."""
_WELL_RESOLVED = 8.0
"""A box must be so many times thicker than the sensor's blur, or the bumps of a noisy surface may pass for it."""
_ADJOINED = 0.4
"""How much of a wrong stretch it is if a face runs on into something else."""
_WIDEST_GAP = 2.0
"""In those tolerances. A face whose returns end sooner has no sharp outline there."""
_DEPTH_TOLERANCE = 0.12
"""Of a box's thickness. Surroundings so near to the plane of its back, beside the noise, are what it stands on."""

# Each of these faults alone takes the agreement down to 0.6.
_REFUTING_SHARE = 0.06
_SIZE_MISFIT = 0.08
"""Of an edge, beyond what real blocks and the sensor explain."""
_RAGGED_SHARE = 0.2
"""Of the stretches at which a face is seen to end: those where it ends in the wrong place."""
_BOW = 0.025
"""Of an edge: how far its middle bulges out beyond its outer stretches. For a can's lid this is 0.09."""
_WARP = 0.025
"""Of the middle edge: the tiles' distance from their faces, beyond what the noise explains."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """What speaks for and against n boxes.

    Attributes:
        support: (n,) How many returns lie on the box.
        seen: (n,) The share of its outline's area that those returns cover.
        solid_angle: (n,) in sr, how large the whole box looks.
        faces: (n,) How many of its faces are seen.
        faults: (n,) A sum of squares: of rays that pass through, wrong lengths, uneven edges and curved faces.
        fixed: The sides whose place was measured, as a face or as an outline.
        bounded: The sides at which the box is seen to end: those that are fixed, and those that meet something.
        faint: The sides that are bounded only by what they meet, or by the lack of returns beyond them.
        glimpsed: The sides at which it is seen to end along one stretch at least.
        resolved: (n,) From 0 to 1. It is below 1 if the box is too thin for the noise and the rays' spacing.
        flush: The sides past which a face runs on with no groove.
        joined: The sides past which a face runs on, with a groove or without.
        layers: (n, 3) For each axis, how many times the box's thickness the surroundings lie behind the face that is
            turned to the sensor. It is exactly whole if it is so within the tolerance, and NaN if it is not known.
        buried: (n,) Whether its faces run into another surface well before they should end.
    """

    support: Array
    seen: Array
    solid_angle: Array
    faces: Array
    faults: Array
    fixed: Array
    bounded: Array
    faint: Array
    glimpsed: Array
    resolved: Array
    flush: Array
    joined: Array
    layers: Array
    buried: Array

    def __getitem__(self, chosen: Array | list[int]) -> "Evidence":
        return Evidence(*(values[chosen] for values in vars(self).values()))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def agreement(self) -> Array:
        """(n,) From 0 to 1, how free of faults each box is."""
        return np.exp(-self.faults / 2)

    @property
    def fixed_axes(self) -> Array:
        """(n,) Along how many of its axes a box's place was measured."""
        return np.count_nonzero(self.fixed.sum(2), axis=1)

    @property
    def is_inner(self) -> Array:
        """(n,) Whether a box's face runs on to all sides, as in the middle of a pallet."""
        return self.flush.sum((1, 2)) >= 4

    @property
    def has_sharp_corner(self) -> Array:
        """(n,) Whether three sides that meet are each a face or a sharp outline."""
        return np.count_nonzero((self.fixed & ~self.faint).sum(2), axis=1) == 3

    @property
    def sunk(self) -> Array:
        """(n,) Whether a box would reach through its surroundings, as it does if the real thing is a thin plate."""
        return np.any((self.layers < 1) & ~self.bounded.all(2), axis=1)


def examine(scan: Scan, boxes: Candidates, hints: Hints, stage: Stage = EXACT) -> Evidence:
    """The evidence about `boxes`, which have been fitted as closely as the `stage` expects."""
    return weigh(boxes, observe(scan, boxes, stage), hints)


def weigh(boxes: Candidates, seen: Observation, hints: Hints) -> Evidence:
    """The evidence about `boxes` in an observation of them."""
    faces = seen.faces
    support = faces["on"].sum(1)
    refuting = faces["behind"].sum(1) / np.maximum(support + faces["behind"].sum(1), 1)
    faults = (refuting / _REFUTING_SHARE) ** 2 + (_warp(boxes, seen) / _WARP) ** 2
    faults += ((_size_misfit(boxes, seen, hints) / _SIZE_MISFIT) ** 2).sum(1)
    faults += (_bow(boxes, seen) / _BOW) ** 2

    is_face = seen.is_face
    tolerance = per_edge(_EDGE_TOLERANCE * boxes.scale + boxes.spacing + boxes.noise)
    is_outline = ~at_edges(is_face)
    is_drop = seen.ends(Ending.DROP, Ending.SEAM)
    is_flush = is_outline & seen.ends(Ending.FLUSH)
    runs_on = is_flush | (is_outline & (seen.last_on > tolerance))
    falls_short = is_outline & is_drop & (seen.first_off < -tolerance)
    drops = per_side(is_drop & ~runs_on & ~falls_short)
    is_abrupt = np.maximum(-seen.last_on, seen.first_off) < _WIDEST_GAP * tolerance
    sharp_drops = per_side(is_drop & ~runs_on & ~falls_short & is_abrupt)
    stops_at_edge = np.abs(seen.last_on) < tolerance
    fades = per_side(seen.ends(Ending.OPEN) & stops_at_edge)
    meets = per_side(seen.ends(Ending.CONTACT) & stops_at_edge)
    right = drops + fades + meets
    far_on = per_side(is_flush | (runs_on & (seen.last_on > 2 * tolerance)))
    flush = far_on >= np.where(right > 0, np.maximum(right, STRETCHES - 1), _LEAST_STRETCHES)
    # Something that lies against part of an edge may go on in the face's plane.
    is_adjoined = seen.ends(Ending.FLUSH, Ending.CONTACT, Ending.HIDDEN)
    wrong = per_side(falls_short + runs_on * np.where(is_adjoined, _ADJOINED, 1.0)) * ~flush
    ragged = wrong.sum((1, 2)) / np.maximum((wrong + right * ~is_face).sum((1, 2)), 2 * STRETCHES)
    faults += (ragged / _RAGGED_SHARE) ** 2
    enough = _LEAST_STRETCHES + wrong
    bounded = is_face | (~flush & (right >= enough))
    return Evidence(
        support=support,
        seen=np.minimum(support / _expected_rays(boxes, seen), 1),
        solid_angle=_seen_area(boxes.size.prod(1, keepdims=True) / boxes.size, seen) / boxes.distance**2,
        faces=is_face.sum((1, 2)),
        faults=faults,
        fixed=is_face | (drops + fades >= enough),
        bounded=bounded,
        faint=bounded & ~is_face & (sharp_drops < _LEAST_STRETCHES),
        glimpsed=bounded | (~flush & (right > wrong)),
        resolved=_resolved(boxes),
        flush=flush,
        joined=(far_on >= _LEAST_STRETCHES) | (per_side(seen.ends(Ending.SEAM)) > _LEAST_STRETCHES),
        layers=_layers(boxes, seen, hints),
        buried=_is_buried(seen),
    )


def _resolved(boxes: Candidates) -> Array:
    blur = boxes.noise + np.maximum(boxes.spacing - _FINE_SPACING * boxes.scale, 0)
    thickness = boxes.size.min(1)
    return (thickness / np.maximum(_WELL_RESOLVED * blur, thickness)) ** 2


def _expected_rays(boxes: Candidates, seen: Observation) -> Array:
    """(n,) How many rays would be counted on the box if all of it were in plain view."""
    inner = np.maximum(2 * (boxes.half - seen.margin[:, None]), boxes.half)
    areas = inner.prod(1, keepdims=True) / inner
    return np.maximum(_seen_area(areas, seen) / boxes.spacing**2, 1)


def _seen_area(areas: Array, seen: Observation) -> Array:
    """(n,) How large faces of these `areas` (n, 3) look. One that is covered whole is left out."""
    is_covered = (seen.faces["on"] == 0) & (seen.faces["before"] > seen.faces["behind"])
    return (areas * seen.faces["cosine"] * ~is_covered).sum(1)


def _warp(boxes: Candidates, seen: Observation) -> Array:
    """(n,) As a share of the middle edge, how far the tiles are from their faces."""
    counts = seen.faces["tiles"]["count"].reshape(-1, 3 * TILES)
    tiles = face_touches(boxes, seen)
    excess = np.where(counts > 0, tiles.offset**2 - tiles.sigma**2, 0)
    return np.sqrt(np.maximum((counts * excess).sum(1), 0) / np.maximum(counts.sum(1), 1)) / boxes.scale


def _pitch(boxes: Candidates, seen: Observation) -> Array:
    """In m, how far apart the rays are on each face, shaped to broadcast over arrays about edges."""
    cosine = seen.faces["cosine"]
    return (boxes.spacing[:, None] / np.where(cosine > 0, cosine, 1))[..., None, None, None]


def _bow(boxes: Candidates, seen: Observation) -> Array:
    """(n,) As a share of their length, how far the typical outline of a face bulges, if two or more are seen whole."""
    is_whole = (seen.ends(Ending.DROP, Ending.OPEN) & ~at_edges(seen.is_face)).all(-1).reshape(-1, 12)
    bulge = seen.last_on[..., 1:-1].min(-1) - seen.last_on[..., [0, -1]].max(-1)
    excess = bulge - _pitch(boxes, seen)[..., 0] / 4
    lengths = dot(ALONG, per_edge(boxes.size))[..., 0]
    bow = masked_median((excess / lengths).reshape(-1, 12), is_whole)
    return np.maximum(bow, 0) * (is_whole.sum(1) >= 2)


def _size_misfit(boxes: Candidates, seen: Observation, hints: Hints) -> Array:
    """(n, 3) As shares of the listed edges, how far those are from every length that the rays allow."""
    is_end = by_side(seen.ends(Ending.DROP, Ending.SEAM, Ending.OPEN))
    furthest = seen.last_on + per_edge(OPEN_GAP * boxes.scale) + 2 * _pitch(boxes, seen)
    first_off = np.where(seen.ends(Ending.OPEN), furthest, np.minimum(seen.first_off, furthest))
    least, most = (masked_median(by_side(values), is_end) * ~seen.is_face for values in (seen.last_on, first_off))
    excess = 2 * boxes.half - boxes.size
    misfit = np.maximum(excess + least.sum(2), -excess - most.sum(2))
    excused = hints.size_errors(boxes.size) + boxes.noise
    is_measured = (seen.is_face | (is_end.sum(-1) >= _LEAST_STRETCHES)).all(2)
    return is_measured * np.maximum(misfit - excused[:, None], 0) / boxes.size


def _layers(boxes: Candidates, seen: Observation, hints: Hints) -> Array:
    # Only past a far edge do the rays reach the surroundings at once. Past a near one they meet the next face.
    is_far = dot(per_edge(boxes.sensor) - seen.edge_points, OUTWARD) < 0
    drops = seen.ends(Ending.DROP) & is_far
    is_known = drops.sum(-1) >= STRETCHES // 2
    depths = np.where(is_known, masked_median(seen.depth, drops), np.nan).reshape(-1, 3, 4)
    layers = depths / boxes.size[..., None]
    tolerance = _DEPTH_TOLERANCE + boxes.noise[:, None, None] / boxes.size[..., None]
    layers = np.where(np.abs(layers - np.round(layers)) < tolerance, np.round(layers), layers)
    stands = 2 * (layers == 1).sum(-1) >= np.maximum(np.isfinite(layers).sum(-1), 1)
    layers = np.where(stands, 1.0, np.fmax.reduce(layers, axis=-1))
    # Past a side face, rays meet the floor wherever they happen to. Without `up`, only a lone face may be a top.
    if hints.up is None:
        may_be_top = (seen.is_face.sum((1, 2)) == 1)[:, None] | (layers >= 1)
    else:
        may_be_top = np.abs(boxes.in_own_axes(hints.up)) > UPRIGHT
    return np.where(may_be_top, layers, np.nan)


def _is_buried(seen: Observation) -> Array:
    tiles = seen.faces["tiles"].reshape(-1, 3, TILES_ALONG, TILES_ALONG)
    counts = np.stack([tiles["count"], tiles["touching"]]) > 0
    # For each axis of the box: in each row of tiles across that axis, how many have returns.
    on, touching = counts.sum(-1)[:, :, [2, 0, 1]] + counts.sum(-2)[:, :, [1, 2, 0]]
    is_reached = on[..., [0, -1]] > 0
    meets = np.stack([touching[..., :-1].sum(-1), touching[..., 1:].sum(-1)], axis=-1) >= TILES_ALONG
    return (meets & ~is_reached & (on.sum(-1, keepdims=True) > 0)).any((1, 2))
