"""Where boxes may be: each face of each size, laid into each corner of a flat patch."""

import itertools
import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from cranestack.geometry import Array, Z
from cranestack.perception.boxes.candidates import SURROUNDINGS, Candidates
from cranestack.perception.boxes.patches import Patch
from cranestack.perception.boxes.scan import Scan
from cranestack.perception.boxes.shapes import CORNER_SIGNS, Hints, middle_edge

_RAYS = 1500
"""A proposal is first tried on so many rays at most."""
_LEAST_COVER = 0.25
"""A patch must cover this share of a face to propose it."""
_SQUARE = math.sin(math.radians(15))
"""Directions whose cosine is below this are at right angles."""
_SAME_HEADING = math.radians(8)
_SAME_PLACE = 0.3
"""Of the middle edge. A fit finds its way from further off than this, so nearer proposals are one."""
_AXIS_ORDERS = [order * (np.linalg.det(order), 1, 1) for order in np.eye(3)[list(itertools.permutations(range(3)))]]
_QUADRANTS = np.array([[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]])


def orientations(size: Array) -> list[Array]:
    """The rotations (3, 3) that lay a box's axes along a frame's in every way that looks different."""
    return list({tuple(np.abs(rotation) @ size): rotation for rotation in _AXIS_ORDERS}.values())


def stand_upright(size: Array, rotation: Array, up: Array) -> Array | None:
    """A `rotation` that looks the same and has the box's z axis along `up`, or None if the box does not stand so."""
    vertical = int(np.abs(up @ rotation).argmax())
    if size[vertical] != size[Z] or abs(up @ rotation[:, vertical]) < math.sqrt(1 - _SQUARE**2):
        return None
    order = [0, 1, 2]
    order[vertical], order[Z] = Z, vertical
    x, _, z = rotation[:, order].T
    z = z * np.sign(z @ up)
    return np.array([x, _cross(z, x), z]).T


def propose(scan: Scan, patches: Sequence[Patch], sizes: Array, cell_size: float, hints: Hints) -> list[Candidates]:
    """The boxes of the `sizes` (n, 3) that the `patches`, with their cells of `cell_size` (m), may be faces of."""
    centers = np.array([patch.center for patch in patches])
    normals = np.array([patch.normal for patch in patches])
    layouts = [(size, rotation) for size in sizes for rotation in orientations(size)]
    diagonal = float(np.linalg.norm(sizes, axis=1).max())
    proposals = []
    for patch in patches:
        beside = normals[np.linalg.norm(centers - patch.center, axis=1) < diagonal]
        for sensor_from_patch in _frames(patch, beside, hints):
            proposals += _in_corners(scan, patch, sensor_from_patch, layouts, cell_size, hints)
    return proposals


def _frames(patch: Patch, normals_beside: Array, hints: Hints) -> Iterator[Array]:
    """Rotations with z along the patch's normal, and x along what may be an edge.

    That is a side of the tightest rectangle, or the crease with the largest square neighbour if the outline misleads.
    """
    normal = patch.normal
    if hints.level and hints.up is not None and _SQUARE < abs(normal @ hints.up) < math.sqrt(1 - _SQUARE**2):
        return
    x = _cross(normal, np.eye(3)[np.abs(normal).argmin()])
    x /= math.hypot(*x)
    plane = np.array([x, _cross(normal, x)])
    flat = (patch.points - patch.center) @ plane.T
    headings = [math.radians(cv2.minAreaRect(flat.astype(np.float32))[2])]
    others = normals_beside if hints.up is None else np.vstack([normals_beside, hints.up])
    for other in others[np.abs(others @ normal) < _SQUARE][:1]:
        heading = math.atan2(plane[1] @ other, plane[0] @ other)
        is_same = abs(math.remainder(heading - headings[0], math.pi / 2)) < _SAME_HEADING
        headings = [heading] if is_same else [heading, *headings]
    for heading in headings:
        x = math.cos(heading) * plane[0] + math.sin(heading) * plane[1]
        yield np.array([x, _cross(normal, x), normal]).T


def _in_corners(
    scan: Scan,
    patch: Patch,
    sensor_from_patch: Array,
    layouts: Sequence[tuple[Array, Array]],
    cell_size: float,
    hints: Hints,
) -> list[Candidates]:
    flat = (patch.points - patch.center) @ sensor_from_patch[:, :2]
    low = flat.min(0) - cell_size / 3
    high = flat.max(0) + cell_size / 3
    corners = np.where(_QUADRANTS > 0, high, low)
    # Where touching boxes leave a corner of the rectangle empty, the patch's own nearest corner stands in.
    outermost = flat[(flat @ _QUADRANTS.T).argmax(0)] + _QUADRANTS * cell_size / 3
    is_empty = np.abs(corners - outermost).sum(1) > 4 * cell_size
    span = high - low
    area = min(len(flat) * cell_size**2, span[0] * span[1])

    rows = []
    for size, patch_from_box in layouts:
        extent = np.abs(patch_from_box) @ size
        face = extent[:2]
        if min(area, np.minimum(span, face).prod()) < _LEAST_COVER * face.prod():
            continue
        rotation: Array | None = sensor_from_patch @ patch_from_box
        if hints.level and hints.up is not None:
            rotation = stand_upright(size, sensor_from_patch @ patch_from_box, hints.up)
        if rotation is None:
            continue
        spots = corners - _QUADRANTS * face / 2
        fits = np.abs(span - face) < _SAME_PLACE * middle_edge(size)
        spots[:, fits] = ((low + high) / 2)[fits]
        if (span > 1.5 * face).any():
            spots = np.vstack([spots, (outermost - _QUADRANTS * face / 2)[is_empty]])
        for x, y in dict.fromkeys(map(tuple, spots.tolist())):
            rows.append((size, rotation, patch.center + sensor_from_patch @ (x, y, -extent[Z] / 2)))
    if not rows:
        return []
    sizes, rotations, centers = map(np.array, zip(*rows, strict=True))
    return _with_shared_rays(scan, sizes, rotations, centers)


def _with_shared_rays(scan: Scan, sizes: Array, rotations: Array, centers: Array) -> list[Candidates]:
    """Proposals that are near each other share one set of rays, since cutting it out costs more than trying them."""
    reach = sizes / 2 + SURROUNDINGS * middle_edge(sizes)[:, None]
    corners = (CORNER_SIGNS * reach[:, None]) @ rotations.transpose(0, 2, 1) + centers[:, None]
    left = np.ones(len(sizes), bool)
    groups = []
    while left.any():
        first = left.argmax()
        near = left & (sizes == sizes[first]).all(1)
        near &= np.linalg.norm(centers - centers[first], axis=1) < sizes[first].max()
        rays = scan.towards(corners[near].reshape(-1, 3), _RAYS)
        groups.append(Candidates.at(sizes[near], rotations[near], centers[near], [rays] * int(near.sum())))
        left &= ~near
    return groups


def _cross(a: Array, b: Array) -> Array:
    """For single vectors, this is many times quicker than NumPy's."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
