"""What the rays say about each face and edge of supposed boxes. They are sorted in observation.c.

Arrays about edges have the shape (n, 3, 2, 2, STRETCHES). After the box come the axis of the face, which of the next
two axes the edge lies across, its negative or positive end on that axis, and the stretch along it.
"""

import ctypes
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cranestack.geometry import Array
from cranestack.native import load_library
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.scan import Scan

# These are the same as in observation.c.
TILES_ALONG = 4
TILES = TILES_ALONG**2
STRETCHES = 4
USED_LENGTH = 0.8

_LEAST_FACE_RAYS = 12
_LEAST_EDGE_RAYS = 3
_LEAST_UNCOVERED = 0.1
_NOISE_SIGMAS = 3.0
_LEAST_GATE = 0.025
"""Of the middle edge. No real face is flatter."""
_WIDEST_GATE = 0.3
"""Of the shortest edge. A wider gate could not tell a box's top from what it stands on."""
_RELIEF = 0.1
"""Of the middle edge. A face may have studs so high, and sparse rays may take their tops for the face."""
_LEAST_MARGIN = 0.06
"""Of the middle edge. Real edges are chamfered, and sensors round them."""


class Ending(IntEnum):
    """How a face ends along one stretch of an edge."""

    HIDDEN = 0
    """Something covers it, or it is out of view."""
    DROP = 1
    """The next rays pass on behind the face."""
    SEAM = 2
    """There is a groove, and then the plane runs on."""
    OPEN = 3
    """The next rays have no returns."""
    CONTACT = 4
    """It meets a surface that rises from it, such as the floor."""
    FLUSH = 5
    """It does not end: the plane runs on."""


class Stage(NamedTuple):
    """How far off, as shares of the middle edge, a step expects the faces (`slack`) and seeks the edges (`reach`)."""

    slack: float
    reach: float
    free_size: bool = True
    """Whether the edge lengths follow the rays, so that they can be judged, or are held near the listed ones."""


ROUGH = (Stage(0.12, 0.35), Stage(0.1, 0.3))
CLOSER = (Stage(0.08, 0.25), Stage(0.04, 0.25), Stage(0.02, 0.2))
EXACT = Stage(0.0, 0.2, free_size=False)
FINE = (Stage(0.05, 0.2, free_size=False), Stage(0.01, 0.2, free_size=False), EXACT)


_QUERY = np.dtype(
    [
        ("rotation", float, (3, 3)),
        ("center", float, 3),
        ("half", float, 3),
        ("gate", float),  # A return so near to a face's plane is used to fit it.
        ("tolerance", float),  # One so near is on the face, which may be dented or rounded.
        ("noise_gate", float),  # Both are widened to this, along the ray.
        ("relief", float),  # One that is no further behind the face does not refute it.
        ("reach", float),  # An edge is sought so far from where it is supposed to be.
        ("margin", float),  # Rays so near to an edge neither support nor refute.
        ("spacing", float),
        ("rays", np.uintp),
        ("count", ctypes.c_long),
    ]
)
_TILE = np.dtype([("count", float), ("point", float, 3), ("scatter", float), ("touching", float)])
_STRETCH = np.dtype([("kind", float), ("last_on", float), ("first_off", float), ("depth", float)])
_FACE = np.dtype(
    [
        *((name, float) for name in ("side", "cosine", "on", "behind", "before", "core")),
        ("tiles", _TILE, TILES),
        ("edges", _STRETCH, (2, 2, STRETCHES)),
    ]
)

# For each edge of each face, unit vectors in the box's frame, shaped to broadcast over arrays about edges.
_AXES = np.eye(3)
FACE_AXIS = _AXES[:, None, None, None]
OUTWARD = _AXES[[[1, 2], [2, 0], [0, 1]]][:, :, None, None] * np.array([-1.0, 1.0])[:, None, None]
ALONG = _AXES[[[2, 1], [0, 2], [1, 0]]][:, :, None, None]
_STRETCH_MIDDLES = USED_LENGTH * ((2 * np.arange(STRETCHES) + 1) / STRETCHES - 1)[:, None]


@dataclass(frozen=True, eq=False)
class Observation:
    """What the rays say about n boxes, in each box's frame and in m.

    Attributes:
        faces: (n, 3) records of the faces that are turned to the sensor. `side` is 1 or -1, and `cosine` is that of
            the angle of incidence, or 0 if the face is not looked at. `on`, `behind` and `before` count the returns.
            `core` is the least range of heights that holds a third of those on the face.
            Each of the `tiles` has the `count`, the mean `point` and the `scatter` of the returns on it, and
            counts those just before it as `touching`.
        tolerance: (n, 3) A return so near to a face's plane counted as on it.
        margin: (n,) Rays so near to an edge were not counted.
        ending: For each stretch of an edge, its `Ending`.
        edge_signs: For each stretch, (3,) the signs of the two sides that meet there.
        edge_points: For each stretch, (3,) its supposed middle.
    """

    faces: Array
    tolerance: Array
    margin: Array
    ending: Array
    edge_signs: Array
    edge_points: Array

    @property
    def last_on(self) -> Array:
        """For each stretch, how far beyond the supposed edge the face's last return is."""
        return self.faces["edges"]["last_on"]

    @property
    def first_off(self) -> Array:
        """For each stretch, how far beyond the supposed edge the first ray misses the face."""
        return self.faces["edges"]["first_off"]

    @property
    def depth(self) -> Array:
        """For each stretch with a drop, how far behind the face the surroundings are."""
        return self.faces["edges"]["depth"]

    @cached_property
    def is_face(self) -> Array:
        """(n, 3, 2) Which sides, by axis and end, are seen as faces."""
        has_face = (self.faces["on"] >= _LEAST_FACE_RAYS) & (self.faces["on"] > self.faces["behind"])
        return has_face[..., None] & (self.faces["side"][..., None] == np.array([-1, 1]))

    def ends(self, *endings: Ending) -> Array:
        """Which stretches have one of these `endings`."""
        return (1 << self.ending) & sum(1 << ending for ending in endings) > 0


def per_edge(values: Array) -> Array:
    """`values` (n, ...) of the boxes, shaped to broadcast over arrays about edges."""
    return values[:, None, None, None, None]


def at_edges(sides: Array) -> Array:
    """Values (n, 3, 2) about sides, shaped to broadcast over the stretches that lie at those sides."""
    return sides[:, [[1, 2], [2, 0], [0, 1]], :, None]


def by_side(stretches: Array) -> Array:
    """Values about edges as (n, 3, 2, 2 * STRETCHES). A side borders on the faces across the other two axes."""
    return np.concatenate([stretches[:, [2, 0, 1], 0], stretches[:, [1, 2, 0], 1]], axis=-1)


def per_side(stretches: Array) -> Array:
    """(n, 3, 2) Counts the chosen `stretches` at each side."""
    return by_side(stretches).sum(-1)


def dot(first: Array, second: Array) -> Array:
    """The scalar products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def cross(first: Array, second: Array) -> Array:
    """The vector products along the last axis. On small arrays this is several times quicker than NumPy's."""
    following, last = [1, 2, 0], [2, 0, 1]
    return first.take(following, -1) * second.take(last, -1) - first.take(last, -1) * second.take(following, -1)


def edges_of(boxes: Candidates, sides: Array) -> tuple[Array, Array]:
    """The `edge_signs` and `edge_points` of an observation of the faces on these `sides` (n, 3), each 1 or -1."""
    signs = sides[:, :, None, None, None, None] * FACE_AXIS + OUTWARD
    points = (signs + _STRETCH_MIDDLES * ALONG) * per_edge(boxes.half)
    return np.broadcast_to(signs, points.shape), points


@cache
def kernel() -> Any:
    """The C function `observe`, which is loaded at the first call."""
    function = load_library(Path(__file__).with_name("observation.c")).observe
    function.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p]
    function.restype = None
    return function


def observe(scan: Scan, boxes: Candidates, stage: Stage) -> Observation:
    """Sorts the rays about `boxes` that are as far off as the `stage` expects."""
    scale = boxes.scale
    spacing = boxes.spacing
    widest = _WIDEST_GATE * boxes.size.min(1)
    queries = np.empty(len(boxes), _QUERY)
    queries["rotation"] = boxes.rotation
    queries["center"] = boxes.center
    queries["half"] = boxes.half
    queries["gate"] = np.minimum(max(stage.slack, _LEAST_GATE) * scale, widest)
    queries["tolerance"] = np.minimum(max(stage.slack, _LEAST_MARGIN) * scale, widest)
    queries["noise_gate"] = np.minimum(_NOISE_SIGMAS * boxes.noise, widest)
    queries["relief"] = np.minimum(_RELIEF * scale, widest)
    queries["reach"] = stage.reach * scale
    queries["margin"] = np.maximum(max(stage.slack, _LEAST_MARGIN) * scale, np.maximum(spacing, 1.5 * boxes.noise))
    queries["spacing"] = spacing
    queries["rays"] = [rays.rows.ctypes.data for rays in boxes.rays]
    queries["count"] = [len(rays.rows) for rays in boxes.rays]
    faces = np.zeros((len(boxes), 3), _FACE)
    kernel()(len(boxes), queries.ctypes.data, faces.ctypes.data)

    signs, points = edges_of(boxes, faces["side"])
    ending = faces["edges"]["kind"].astype(int)
    # Where a neighbour covers a face, a few of its returns lie in that face's plane by chance.
    is_covered = faces["on"] < _LEAST_UNCOVERED * faces["before"] + np.clip(
        faces["before"], _LEAST_EDGE_RAYS, _LEAST_FACE_RAYS
    )
    ending[is_covered] = Ending.HIDDEN
    faces["on"][is_covered] = 0
    faces["tiles"][is_covered] = 0
    # A groove runs straight along the whole edge. Anything else is a dent or a hole.
    is_seam = ending == Ending.SEAM
    last_on = faces["edges"]["last_on"]
    is_in_line = np.abs(last_on[..., None] - last_on[..., None, :]) < 1.5 * per_edge(spacing)[..., None]
    ending[is_seam & ((is_in_line & is_seam[..., None, :]).sum(-1) < STRETCHES - 1)] = Ending.FLUSH
    # Where most of a side is flush with a neighbour, the rest is a hole or a dent.
    is_flush = ending == Ending.FLUSH
    is_end = (ending == Ending.DROP) | (ending == Ending.OPEN)
    is_outvoted = at_edges(per_side(is_flush) > np.maximum(per_side(is_end), STRETCHES // 2))
    ending[is_end & is_outvoted | (ending == Ending.OPEN) & is_flush.any(-1, keepdims=True)] = Ending.HIDDEN
    # A face that ends at the border of the view has not been seen to end.
    is_open = np.nonzero(ending == Ending.OPEN)
    box = is_open[0]
    past_end = last_on[is_open] + 2 * spacing[box]
    in_box = points[is_open] + past_end[:, None] * np.broadcast_to(OUTWARD, points.shape)[is_open]
    in_view = scan.covers(dot(boxes.rotation[box], in_box[:, None]) + boxes.center[box])
    ending[is_open] = np.where(in_view, Ending.OPEN, Ending.HIDDEN)
    return Observation(
        faces,
        np.maximum(queries["tolerance"][:, None], queries["noise_gate"][:, None] * faces["cosine"]),
        queries["margin"],
        ending,
        signs,
        points,
    )
