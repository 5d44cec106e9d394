"""Reads a URDF as CAD and ROS tools export it, and names what cannot work."""

import contextlib
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from cranestack.errors import InputError
from cranestack.files.document import parse_xml, read_text
from cranestack.files.rig import Rig

MAX_URDF_BYTES = 4 * 1024 * 1024
_MESH_KINDS = (".stl", ".obj")
_ENDLESS_RANGE = 2 * math.tau
"""rad, each way: what a continuous joint gets."""
_PACKAGE_SCHEME = "package://"


class PortableUrdf(NamedTuple):
    """A `robot` element that calls each mesh by a plain, unique file name, and where each of those `meshes` is."""

    robot: ElementTree.Element
    meshes: dict[str, Path]


@dataclass(frozen=True)
class Urdf:
    """A URDF that is fit for use.

    Attributes:
        text: Its XML, in which every mesh has an absolute path.
        model: Its Pinocchio model.
        notes: Sentences for the user that say what was changed while reading it.
    """

    text: str
    model: pin.Model
    notes: list[str]

    def portable(self) -> PortableUrdf:
        """A copy that does not depend on where its meshes are kept on this computer."""
        robot = ElementTree.fromstring(self.text)
        names: dict[Path, str] = {}
        for mesh in robot.iterfind("link/*/geometry/mesh"):
            path = Path(mesh.attrib["filename"])
            if path not in names:
                names[path] = f"mesh{len(names)}{path.suffix.lower()}"
            mesh.set("filename", names[path])
        return PortableUrdf(robot, {name: path for path, name in names.items()})

    def export(self, path: Path) -> None:
        """Writes the portable copy to `path`, with its meshes beside it."""
        robot, meshes = self.portable()
        path.write_text(ElementTree.tostring(robot, encoding="unicode"), encoding="utf-8")
        for name, source in meshes.items():
            with contextlib.suppress(shutil.SameFileError):
                shutil.copyfile(source, path.with_name(name))


def load_urdf(rig: Rig) -> Urdf:
    """Reads the URDF that `rig` names. It raises `InputError`, with a remedy, for one that cannot be used."""
    path = (rig.folder / rig.urdf).absolute()
    try:
        text = read_text(path, MAX_URDF_BYTES)
    except InputError as error:
        raise rig.place["urdf"].error(str(error)) from error
    if "<xacro:" in text:
        raise InputError(f"{path}: is a xacro file; expand it first, with xacro")
    robot = parse_xml(path, text, "URDF")
    _reject_mimic_joints(robot, path)
    notes = _bound_continuous_joints(robot)
    notes += _resolve_meshes(robot, path)
    text = ElementTree.tostring(robot, encoding="unicode")
    model = _build_model(text, path)
    _require_inertias(model, path)
    return Urdf(text, model, notes)


def _reject_mimic_joints(robot: ElementTree.Element, path: Path) -> None:
    for joint in robot.iterfind("joint"):
        if joint.find("mimic") is not None and joint.get("type") != "fixed":
            name = joint.get("name")
            raise InputError(f"{path}: joint {name} mimics another; make it fixed, or merge the two into one joint")


def _bound_continuous_joints(robot: ElementTree.Element) -> list[str]:
    """Makes them revolute, as Pinocchio would give each two coordinates. Returns a note for each."""
    notes = []
    for joint in robot.iterfind("joint[@type='continuous']"):
        limit = joint.find("limit")
        if limit is None:
            limit = ElementTree.SubElement(joint, "limit", effort="0", velocity="0")
        joint.set("type", "revolute")
        limit.set("lower", str(-_ENDLESS_RANGE))
        limit.set("upper", str(_ENDLESS_RANGE))
        notes.append(f"Joint {joint.get('name')} is continuous; it is kept within two turns each way.")
    return notes


def _resolve_meshes(robot: ElementTree.Element, path: Path) -> list[str]:
    """Gives each mesh its absolute path. Returns a note for each visual one that is dropped for its format."""
    notes = []
    for link in robot.iterfind("link"):
        about = f"link {link.get('name')}"
        for shape in list(link):
            mesh = shape.find("geometry/mesh")
            if mesh is None:
                continue
            name = mesh.get("filename", "")
            if name.lower().endswith(_MESH_KINDS):
                mesh.set("filename", str(_find_mesh(name, path, about)))
            elif shape.tag == "visual":
                link.remove(shape)
                notes.append(f"The look of {about}, {name}, is neither STL nor OBJ, and is left out.")
            else:
                raise InputError(f"{path}: {about}: cannot load the mesh {name}; accepted: STL and OBJ")
    return notes


def _find_mesh(name: str, urdf_path: Path, about: str) -> Path:
    if name.startswith(_PACKAGE_SCHEME):
        places = _package_places(name.removeprefix(_PACKAGE_SCHEME), urdf_path.parent)
        remedy = "put the URDF inside or beside its package, or set ROS_PACKAGE_PATH"
    else:
        places = [urdf_path.parent / name.removeprefix("file://")]
        remedy = f"expected at {places[0]}"
    for place in places:
        if place.is_file():
            return place
    raise InputError(f"{urdf_path}: {about}: the mesh {name} is missing; {remedy}")


def _package_places(package_and_file: str, urdf_folder: Path) -> list[Path]:
    """Where a ROS package's file may be, likeliest first: around the URDF, then in the sourced workspaces."""
    enclosing = [urdf_folder, *urdf_folder.resolve().parents]
    sourced = _search_path("ROS_PACKAGE_PATH") + [prefix / "share" for prefix in _search_path("AMENT_PREFIX_PATH")]
    places = [root / package_and_file for root in enclosing + sourced]
    # A checkout's folder is often named otherwise than its package.
    _, _, file = package_and_file.partition("/")
    return places + [root / file for root in enclosing[:2]]


def _search_path(variable: str) -> list[Path]:
    return [Path(folder) for folder in os.environ.get(variable, "").split(os.pathsep) if folder]


def _build_model(text: str, path: Path) -> pin.Model:
    with _captured_stderr() as complaints:
        with contextlib.suppress(ValueError):
            model = pin.buildModelFromXML(text)
        complaints.seek(0)
        causes = [line.removeprefix("Error:").strip() for line in complaints if line.startswith("Error:")]
    if causes:
        raise InputError(f"{path}: not a usable URDF: {causes[0]}")
    return model


def _require_inertias(model: pin.Model, path: Path) -> None:
    for joint in range(1, model.njoints):
        body = model.inertias[joint]
        if not (body.mass > 0 and np.linalg.eigvalsh(body.inertia).min() > 0):
            raise InputError(
                f"{path}: the link that joint {model.names[joint]} moves has no inertia; "
                "give it an <inertial> with a mass and moments above zero"
            )


@contextlib.contextmanager
def _captured_stderr() -> Iterator[IO[str]]:
    """The URDF parser gives its reasons only on the process's standard error."""
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile("w+", errors="replace") as capture:
        os.dup2(capture.fileno(), 2)
        try:
            yield capture
        finally:
            os.dup2(saved, 2)
            os.close(saved)
