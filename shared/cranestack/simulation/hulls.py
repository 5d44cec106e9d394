"""Lets blocks rest on each other, and on listed obstacles, through hulls of their own shape.

MuJoCo's routine for two boxes at times finds a single contact between crossed faces. A block then rocks on it, and
turns by half a degree a second for ever. Its routine for two meshes does not.
"""

import itertools

import mujoco
import numpy as np

from cranestack.geometry import Array
from cranestack.simulation.intruders import HIDDEN_GROUP

_HULLS_ONLY = 0b10
"""A bit of MuJoCo's `contype` and `conaffinity` that no other geom has."""
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


def hull_name(box_name: str) -> str:
    """The name of the geom that stands in for that box against the others that have a hull."""
    return f"the hull of {box_name}"


def add_hull(spec: mujoco.MjSpec, body: mujoco.MjsBody, box: mujoco.MjsGeom) -> None:
    """Gives the `box` of `body` a hull that is never drawn. The box itself still meets all that has none."""
    name = hull_name(box.name)
    spec.add_mesh(name=name, uservert=(_CORNERS * box.size).ravel())
    body.add_geom(
        name=name,
        type=mujoco.mjtGeom.mjGEOM_MESH,
        meshname=name,
        pos=box.pos,
        quat=box.quat,
        group=HIDDEN_GROUP,
        contype=_HULLS_ONLY,
        conaffinity=_HULLS_ONLY,
    )
    box.conaffinity = 0


def owners(model: mujoco.MjModel) -> Array:
    """For each geom, itself, or the box whose hull it is."""
    geoms = np.arange(model.ngeom)
    for hull in np.flatnonzero(model.geom_contype == _HULLS_ONLY):
        geoms[hull] = model.geom(model.geom(hull).name.removeprefix(hull_name(""))).id
    return geoms
