"""Gives each mesh as a file that MuJoCo and coal read rightly. One that they would not is converted, once."""

import functools
import re
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cranestack.description.mesh_files import (
    KINDS,
    MAX_BYTES,
    Triangles,
    is_binary_stl,
    read_triangles,
    welded,
    write_stl,
)
from cranestack.description.tree import Numbers
from cranestack.errors import InputError
from cranestack.files.document import read_bytes
from cranestack.geometry import Array, rotation_from_quaternion
from cranestack.native import cached_build

if TYPE_CHECKING:
    import mujoco

UNSCALED: Numbers = (1.0, 1.0, 1.0)
THINNEST = 0.001
"""m. A solid with no thickness gets this much."""
MOST_SOLID_FACES = 200_000
"""MuJoCo's limit for an STL file."""
MOST_LOOK_FACES = 20_000
"""The simulated camera draws every look for every image, without a GPU."""

_FLAT = 1e-5
"""m. A mesh that is thinner has no thickness."""
_FARTHEST = 1e8
"""m. MuJoCo reads no vertex that is much further out."""
_FINEST_GRID = 1000
_GRID_GROWTH = 1.3
_RECIPE_VERSION = 1
_OBJ_GROUP = re.compile(rb"^[ \t]*[og]\b", re.MULTILINE)
_OBJ_ODDITY = re.compile(rb"\A\xef\xbb\xbf|\0|,|\\\r?\n")
"""A byte order mark, wide characters, decimal commas or continued lines, which MuJoCo would misread."""


class UsableMesh(NamedTuple):
    """A file's `path`, the `scale` at which it is in metres, and its `triangles` then.

    Each of the `changes` completes a sentence that starts with the mesh's name.
    """

    path: Path
    scale: Numbers
    triangles: Triangles
    changes: list[str]


def usable_mesh(path: Path, scale: Numbers, is_solid: bool) -> UsableMesh:
    """The mesh at `path`, or a copy in the cache. Raises `InputError` if it cannot be read."""
    if path.suffix.lower() not in KINDS:
        raise InputError(f"{path}: cannot load this kind of mesh; accepted: STL, OBJ and DAE")
    if not all(scale):
        raise InputError(f"{path}: its scale has a zero")
    return _usable_mesh(path, sha256(read_bytes(path, MAX_BYTES)).hexdigest(), scale, is_solid)


@functools.lru_cache(maxsize=512)
def _usable_mesh(path: Path, digest: str, scale: Numbers, is_solid: bool) -> UsableMesh:
    most_faces = MOST_SOLID_FACES if is_solid else MOST_LOOK_FACES
    as_it_is = _read_by_mujoco(path, scale, is_solid) if _is_plain(path) else None
    if as_it_is is not None and len(as_it_is.faces) <= most_faces:
        return UsableMesh(path, scale, as_it_is, [])

    def convert(folder: Path) -> None:
        mesh, changes = _repaired(path, scale, most_faces)
        write_stl(folder / "mesh.stl", mesh)
        (folder / "changes.txt").write_text("\n".join(changes))

    folder = cached_build("mesh", repr((_RECIPE_VERSION, digest, scale, most_faces)), convert)
    triangles = _read_by_mujoco(folder / "mesh.stl", UNSCALED, is_solid)
    if triangles is None:
        raise InputError(f"{path}: its triangles make no solid")
    return UsableMesh(folder / "mesh.stl", UNSCALED, triangles, (folder / "changes.txt").read_text().splitlines())


def stored_mesh(mesh: Triangles) -> Path:
    """An STL file in the cache that holds `mesh`."""
    digest = sha256(mesh.vertices.tobytes() + mesh.faces.tobytes()).hexdigest()
    return cached_build("mesh", digest, lambda folder: write_stl(folder / "mesh.stl", mesh)) / "mesh.stl"


def compiled_triangles(model: "mujoco.MjModel", mesh: int) -> Triangles:
    """A mesh of a MuJoCo model in the frame of its file, from which MuJoCo has moved it to its principal axes."""
    vertices = model.mesh_vert[model.mesh_vertadr[mesh] :][: model.mesh_vertnum[mesh]]
    faces = model.mesh_face[model.mesh_faceadr[mesh] :][: model.mesh_facenum[mesh]]
    file_from_principal = rotation_from_quaternion(model.mesh_quat[mesh])
    return Triangles(vertices @ file_from_principal.T + model.mesh_pos[mesh], faces.copy())


def _is_plain(path: Path) -> bool:
    """Whether the file is a binary STL, or an OBJ of one object. Of several, MuJoCo may read only the first."""
    data = read_bytes(path, MAX_BYTES)
    if path.suffix.lower() == ".obj":
        numbers = re.sub(rb"#.*", b"", data)
        return len(_OBJ_GROUP.findall(data)) <= 1 and not _OBJ_ODDITY.search(numbers)
    return path.suffix.lower() == ".stl" and is_binary_stl(data)


def _read_by_mujoco(path: Path, scale: Numbers, is_solid: bool) -> Triangles | None:
    """The mesh in metres, or None if MuJoCo does not take it."""
    import mujoco  # here, since every node reads the rig and most rigs have no mesh

    data = read_bytes(path, MAX_BYTES)
    # MuJoCo remembers meshes by their files' names.
    name = sha256(data).hexdigest() + path.suffix.lower()
    spec = mujoco.MjSpec()
    spec.assets = {name: data}
    spec.add_mesh(name="mesh", file=name, scale=scale)
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_MESH, meshname="mesh", contype=is_solid, conaffinity=is_solid)
    try:
        triangles = compiled_triangles(spec.compile(), 0)
    except ValueError:
        return None
    return triangles if np.isfinite(triangles.vertices).all() else None


def _repaired(path: Path, scale: Numbers, most_faces: int) -> tuple[Triangles, list[str]]:
    """The mesh in metres, with a thickness and few enough faces, and what was changed for that."""
    vertices, faces = read_triangles(path)
    is_mirrored = np.prod(scale) < 0
    mesh = Triangles(vertices * scale, faces[:, ::-1] if is_mirrored else faces)
    if not (np.abs(mesh.vertices) < _FARTHEST).all():
        raise InputError(f"{path}: has a vertex that is not finite, or absurdly far away")
    changes = []
    if mesh.extents.max() < THINNEST:
        raise InputError(f"{path}: is only {1000 * mesh.extents.max():.2g} mm across; check its scale")
    if len(mesh.faces) > most_faces:
        mesh, cell = _coarsened(mesh, most_faces)
        changes.append(f"has {len(faces)} triangles, and is simplified on a grid of {1000 * cell:.2g} mm")
    centered = mesh.vertices - mesh.vertices.mean(0)
    normal = np.linalg.eigh(centered.T @ centered).eigenvectors[:, 0]
    if np.ptp(centered @ normal) < _FLAT:
        mesh = _thickened(mesh, THINNEST / 2 * normal)
        changes.append(f"is flat, and is taken as {1000 * THINNEST:g} mm thick")
    return mesh, changes


def _coarsened(mesh: Triangles, most_faces: int) -> tuple[Triangles, float]:
    """The mesh with the vertices in each cell of a grid merged at their mean, and the edge (m) of those cells."""
    cell = float(mesh.extents.max()) / _FINEST_GRID
    from_corner = mesh.vertices - mesh.vertices.min(0)
    while True:
        cell *= _GRID_GROWTH
        cells = np.ravel_multi_index((from_corner / cell).astype(int).T, 3 * (_FINEST_GRID,))
        _, merged, counts = np.unique(cells, return_inverse=True, return_counts=True)
        faces = merged[mesh.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(1)]
        if len(faces) <= most_faces:
            means = np.column_stack([np.bincount(merged, coordinate) / counts for coordinate in mesh.vertices.T])
            return welded(means[faces]), cell


def _thickened(mesh: Triangles, half_thickness: Array) -> Triangles:
    """A flat mesh's two sides, each moved by the vector `half_thickness` (m) and facing outwards."""
    corners = mesh.vertices[mesh.faces]
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) @ half_thickness
    top = np.where(facing[:, None, None] < 0, corners[:, ::-1], corners)
    return welded(np.concatenate([top + half_thickness, top[:, ::-1] - half_thickness]))
