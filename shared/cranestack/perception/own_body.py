"""The crane and its load as boxes, to tell which of a range sensor's returns are the crane itself."""

import itertools
from typing import NamedTuple

import mujoco
import numpy as np
from numpy.typing import NDArray

from cranestack.files.rig import Gripper
from cranestack.geometry import Array, transform
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, WORLD_BODY, machine_spec

Points = NDArray[np.float32]
"""(n, 3), in m."""
Mask = NDArray[np.bool_]


class Solid(NamedTuple):
    """A box that may be turned any way: the transform (4, 4) from its centre's frame, and half its edges (m)."""

    parent_from_box: Array
    half_size: Array

    def moved(self, other_from_parent: Array) -> "Solid":
        return Solid(other_from_parent @ self.parent_from_box, self.half_size)


class OwnBody:
    """Bounds each shape of the URDF, drawn or solid, and each finger by a box."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._links: dict[int, list[Solid]] = {}
        model = machine_spec(machine.described).compile()
        known = set()
        for geom in range(model.ngeom):
            link = model.body(model.geom_bodyid[geom])
            shape = (link.id, *model.geom_pos[geom], *model.geom_quat[geom], *model.geom_aabb[geom])
            if link.id != WORLD_BODY and link.name not in FINGERS and shape not in known:
                known.add(shape)
                self._links.setdefault(machine.frame(link.name), []).append(_bounding_solid(model, geom))

    def solids(self, joints: Array, least_width: float, most_width: float) -> list[Solid]:
        """The crane in the base frame, with its fingers anywhere between these two widths (m)."""
        machine = self._machine
        solids = []
        for frame, shapes in self._links.items():
            base_from_link = machine.base_from_frame(joints, frame)
            solids += [shape.moved(base_from_link) for shape in shapes]
        base_from_grip = machine.base_from_frame(joints, machine.grip_frame)
        fingers = _finger_solids(machine.rig.gripper, least_width, most_width)
        return solids + [finger.moved(base_from_grip) for finger in fingers]


def _bounding_solid(model: mujoco.MjModel, geom: int) -> Solid:
    rotation = np.empty(9)
    mujoco.mju_quat2Mat(rotation, model.geom_quat[geom])
    link_from_geom = transform(rotation.reshape(3, 3), model.geom_pos[geom])
    center, half_size = model.geom_aabb[geom].reshape(2, 3)
    return Solid(link_from_geom @ transform(np.eye(3), center), half_size.copy())


def _finger_solids(gripper: Gripper, least_width: float, most_width: float) -> list[Solid]:
    """Each finger as a staircase of boxes, in the grip frame."""
    half_breadth = gripper.finger_size[0] / 2
    solids = []
    for (bottom, _), (top, thickness) in itertools.pairwise(gripper.outline):
        low = np.array([-half_breadth, least_width / 2, bottom + gripper.rise(least_width) - gripper.tip])
        high = np.array([half_breadth, most_width / 2 + thickness, top + gripper.rise(most_width) - gripper.tip])
        for side in FINGERS.values():
            center = (low + high) / 2 * (1, side, 1)
            solids.append(Solid(transform(np.eye(3), center), (high - low) / 2))
    return solids


def returns_on(solids: list[Solid], points: Points, origin: Array, margin: float, trail: float) -> Mask:
    """Which `points` lie within `margin` (m) of a solid, or up to `trail` (m) behind one as seen from `origin`.

    All is in the base frame.
    """
    mask = np.zeros(len(points), bool)
    if not solids or not len(points):
        return mask
    coordinates = np.ascontiguousarray(points.T)
    lowest = coordinates.min(axis=1)
    highest = coordinates.max(axis=1)
    for base_from_box, half_size in solids:
        box_from_base = base_from_box[:3, :3].T
        center = base_from_box[:3, 3]
        reach = (half_size + margin) @ np.abs(box_from_base) + trail
        if (center + reach < lowest).any() or (center - reach > highest).any():
            continue
        is_near = ~mask
        for values, low, high in zip(coordinates, (center - reach).tolist(), (center + reach).tolist(), strict=True):
            is_near &= (values > low) & (values < high)
        near = np.flatnonzero(is_near)
        in_box = box_from_base @ (coordinates.take(near, axis=1) - center[:, None])
        mask[near] = _has_passed_through(in_box, box_from_base @ (origin - center), half_size + margin, trail)
    return mask


def _has_passed_through(coordinates: Array, origin: Array, half_size: Array, trail: float) -> Mask:
    """Whether the last `trail` (m) of each ray from `origin` to `coordinates` (3, n) meets a box around zero."""
    half = half_size[:, None]
    if not trail:
        return (np.abs(coordinates) - half).max(axis=0) <= 0
    backwards = origin[:, None] - coordinates
    backwards /= np.linalg.norm(backwards, axis=0)
    # The slab test: where each ray is between each pair of opposite faces.
    with np.errstate(divide="ignore", invalid="ignore"):
        first = (-half - coordinates) / backwards
        second = (half - coordinates) / backwards
    entry = np.minimum(first, second).max(axis=0)
    leaving = np.maximum(first, second).min(axis=0)
    return np.maximum(entry, 0) <= np.minimum(leaving, trail)
