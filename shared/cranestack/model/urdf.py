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
from typing import IO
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


@dataclass(frozen=True)
class Urdf:
    """In `text` every mesh has an absolute path. `notes` say what was changed on the way."""

    text: str
    model: pin.Model
    notes: list[str]

    def portable(self) -> tuple[ElementTree.Element, dict[str, Path]]:
        """The robot with a plain, unique file name for each mesh, and where each of those is."""
        robot, names = ElementTree.fromstring(self.text), dict[Path, str]()
        for mesh in robot.iterfind("link/*/geometry/mesh"):
            path = Path(mesh.attrib["filename"])
            mesh.set("filename", names.setdefault(path, f"mesh{len(names)}{path.suffix.lower()}"))
        return robot, {name: path for path, name in names.items()}

    def export(self, path: Path) -> None:
        """Writes it to `path`, with its meshes beside it."""
        robot, meshes = self.portable()
        path.write_text(ElementTree.tostring(robot, encoding="unicode"), encoding="utf-8")
        for name, source in meshes.items():
            with contextlib.suppress(shutil.SameFileError):
                shutil.copyfile(source, path.with_name(name))


def load_urdf(rig: Rig) -> Urdf:
    path = (rig.folder / rig.urdf).absolute()
    try:
        text = read_text(path, MAX_URDF_BYTES)
    except InputError as error:
        raise rig.place["urdf"].error(str(error)) from error
    if "<xacro:" in text:
        raise InputError(f"{path}: is a xacro file; expand it first, with xacro")
    robot = parse_xml(path, text, "URDF")
    notes = [*_bound_joints(robot, path), *_find_meshes(robot, path)]
    text = ElementTree.tostring(robot, encoding="unicode")
    with _captured_stderr() as complaints:
        with contextlib.suppress(ValueError):
            model = pin.buildModelFromXML(text)
        complaints.seek(0)
        causes = [line.removeprefix("Error:").strip() for line in complaints if line.startswith("Error:")]
    if causes:
        raise InputError(f"{path}: not a usable URDF: {causes[0]}")
    for name, body in zip(list(model.names)[1:], list(model.inertias)[1:], strict=True):
        if not (body.mass > 0 and np.linalg.eigvalsh(body.inertia).min() > 0):
            raise InputError(
                f"{path}: the link that joint {name} moves has no inertia; "
                "give it an <inertial> with a mass and moments above zero"
            )
    return Urdf(text, model, notes)


def _bound_joints(robot: ElementTree.Element, path: Path) -> Iterator[str]:
    for joint in robot.iterfind("joint"):
        name = joint.get("name")
        if joint.find("mimic") is not None and joint.get("type") != "fixed":
            raise InputError(f"{path}: joint {name} mimics another; make it fixed, or merge the two into one joint")
        if joint.get("type") == "continuous":
            if (limit := joint.find("limit")) is None:
                limit = ElementTree.SubElement(joint, "limit", effort="0", velocity="0")
            joint.set("type", "revolute")
            limit.attrib |= {"lower": str(-_ENDLESS_RANGE), "upper": str(_ENDLESS_RANGE)}
            yield f"Joint {name} is continuous; it is kept within two turns each way."


def _find_meshes(robot: ElementTree.Element, path: Path) -> Iterator[str]:
    for link in robot.iterfind("link"):
        for shape in list(link):
            if (mesh := shape.find("geometry/mesh")) is None:
                continue
            name, about = mesh.get("filename", ""), f"link {link.get('name')}"
            if not name.lower().endswith(_MESH_KINDS):
                if shape.tag != "visual":
                    raise InputError(f"{path}: {about}: cannot load the mesh {name}; accepted: STL and OBJ")
                link.remove(shape)
                yield f"The look of {about}, {name}, is neither STL nor OBJ, and is left out."
                continue
            places = _mesh_places(name, path.parent)
            if (found := next(filter(Path.is_file, places), None)) is None:
                remedy = "put the URDF inside or beside its package, or set ROS_PACKAGE_PATH"
                where = remedy if name.startswith("package://") else f"expected at {places[0]}"
                raise InputError(f"{path}: {about}: the mesh {name} is missing; {where}")
            mesh.set("filename", str(found))


def _mesh_places(name: str, folder: Path) -> list[Path]:
    if not name.startswith("package://"):
        return [folder / name.removeprefix("file://")]
    inside = name.removeprefix("package://")
    near = [folder, *folder.resolve().parents]
    sourced = [
        Path(root, part)
        for variable, part in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share"))
        for root in filter(None, os.environ.get(variable, "").split(os.pathsep))
    ]
    # A checkout's folder is often named otherwise than its package.
    return [root / inside for root in (*near, *sourced)] + [root / inside.partition("/")[2] for root in near[:2]]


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
