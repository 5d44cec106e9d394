"""The crane as meshes to draw, and where each of its links is in a posture."""

from typing import NamedTuple

import mujoco
import numpy as np
import trimesh

from cranestack.geometry import Array, rotation_from_quaternion, transform
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, FLOOR, WORLD_BODY, Poser, joint_addresses, machine_spec
from cranestack.model.rope import rope_ends
from cranestack.simulation.scene import swinging_bodies

Colour = tuple[int, int, int]

_ROUND_SECTIONS = 20


class Part(NamedTuple):
    """All shapes of one `colour` on the link with the index `body`, in that link's frame."""

    body: int
    colour: Colour
    mesh: trimesh.Trimesh


class Figure:
    """A link is drawn by its visual shapes, or else by its collision shapes.

    Attributes:
        swinging: The bodies that hang from the passive joints.
    """

    def __init__(self, machine: Machine) -> None:
        self._model = machine_spec(machine).compile()
        self._data = mujoco.MjData(self._model)
        self._poser = Poser(self._model, machine)
        self._fingers = joint_addresses(self._model, list(FINGERS)).qpos
        self._rope_ends = rope_ends(machine)
        self.swinging = swinging_bodies(self._model, machine)
        self.parts = [part for body in range(self._model.nbody) for part in self._parts_of(body)]

    def pose(self, joints: Array, finger_width: float) -> None:
        self._poser.pose(self._data, joints)
        self._data.qpos[self._fingers] = finger_width / 2
        mujoco.mj_kinematics(self._model, self._data)

    def placement(self, body: int) -> tuple[Array, Array]:
        """A link's position (m) and quaternion in the base frame, in the last `pose`."""
        return self._data.xpos[body].copy(), self._data.xquat[body].copy()

    @property
    def rope(self) -> Array:
        """Its two ends (m), or no rows for a crane without one."""
        return np.array([self._data.body(link).xpos for link in self._rope_ends or ()]).reshape(-1, 3)

    def corners(self) -> Array:
        """(n, 3): those (m) of a box round each part, in the last `pose`."""
        corners = []
        for part in self.parts:
            position, quaternion = self.placement(part.body)
            in_link = trimesh.bounds.corners(part.mesh.bounds)
            corners.append(position + in_link @ rotation_from_quaternion(quaternion).T)
        return np.vstack(corners)

    def hides(self, spot: Array, eye: Array) -> bool:
        """Whether a part that never moves stands between those two points (m)."""
        model = self._model
        fixed_bodies = np.flatnonzero(model.body_weldid == WORLD_BODY).tolist()
        fixed = [geom for body in fixed_bodies for geom in self._drawn(body)]
        return any(0 <= self._share_of_the_way_to(geom, spot, eye - spot) < 1 for geom in fixed)

    def _share_of_the_way_to(self, geom: int, start: Array, way: Array) -> float:
        """Negative if the ray from `start` along `way` misses it."""
        model = self._model
        data = self._data
        if model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_MESH:
            return mujoco.mj_rayMesh(model, data, geom, start, way)
        shape = data.geom_xpos[geom], data.geom_xmat[geom], model.geom_size[geom]
        return mujoco.mju_rayGeom(*shape, start, way, model.geom_type[geom])

    def _drawn(self, body: int) -> list[int]:
        model = self._model
        geoms = [geom for geom in np.flatnonzero(model.geom_bodyid == body).tolist() if model.geom(geom).name != FLOOR]
        return [geom for geom in geoms if not model.geom_contype[geom]] or geoms

    def _parts_of(self, body: int) -> list[Part]:
        model = self._model
        by_colour: dict[Colour, list[trimesh.Trimesh]] = {}
        for geom in self._drawn(body):
            red, green, blue, _ = (255 * model.geom_rgba[geom]).astype(int).tolist()
            body_from_geom = transform(rotation_from_quaternion(model.geom_quat[geom]), model.geom_pos[geom])
            by_colour.setdefault((red, green, blue), []).append(self._mesh(geom).apply_transform(body_from_geom))
        return [Part(body, colour, trimesh.util.concatenate(meshes)) for colour, meshes in by_colour.items()]

    def _mesh(self, geom: int) -> trimesh.Trimesh:
        model = self._model
        radius, half_length, _ = model.geom_size[geom]
        match mujoco.mjtGeom(model.geom_type[geom]):
            case mujoco.mjtGeom.mjGEOM_SPHERE:
                return trimesh.creation.icosphere(2, radius)
            case mujoco.mjtGeom.mjGEOM_CYLINDER:
                return trimesh.creation.cylinder(radius, 2 * half_length, _ROUND_SECTIONS)
            case mujoco.mjtGeom.mjGEOM_CAPSULE:
                return trimesh.creation.capsule(2 * half_length, radius)
            case mujoco.mjtGeom.mjGEOM_MESH:
                mesh = model.mesh(model.geom_dataid[geom])
                vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]]
                return trimesh.Trimesh(vertices.copy(), model.mesh_face[mesh.faceadr[0] :][: mesh.facenum[0]].copy())
        return trimesh.creation.box(2 * model.geom_size[geom])
