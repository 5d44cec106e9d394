"""A rig's description, of whatever kind, as a plain URDF with all that the rig file adds."""

import contextlib
import copy
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, NamedTuple

import pinocchio as pin

from cranestack.description.additions import add_from_rig
from cranestack.description.findings import Findings
from cranestack.description.inertia import repair_inertias
from cranestack.description.reading import read_description
from cranestack.description.roles import settle_joints
from cranestack.description.shapes import fit_shapes
from cranestack.description.tree import Joint, Link, Tree, unused_name
from cranestack.description.urdf_writer import urdf_text
from cranestack.description.xml_file import MAX_BYTES
from cranestack.errors import InputError
from cranestack.files.document import read_bytes
from cranestack.files.rig import Rig
from cranestack.model.hollow_meshes import split_hollow_meshes
from cranestack.model.neighbours import FINGERS

_WORLD = "world"
"""MuJoCo takes a link of this name for the site."""


class PortableUrdf(NamedTuple):
    """A `tree` that calls each mesh by a plain, unique file name, and where each of those `meshes` is."""

    tree: Tree
    meshes: dict[str, Path]


@dataclass(frozen=True)
class Urdf:
    """A description that is fit for use. Each of its joints is fixed, listed in the rig file, or coupled to such a one.

    Attributes:
        tree: Its links and joints, in which every mesh has an absolute path.
        text: The same as XML.
        model: Its Pinocchio model, in which a coupled joint has no coordinate of its own.
        uncoupled_model: One in which each joint has. Without coupled joints it is `model`.
        notes: Sentences for the user that say what was changed while reading it.
        includes: The files that the description includes.
    """

    tree: Tree
    text: str
    model: pin.Model
    uncoupled_model: pin.Model
    notes: list[str]
    includes: list[Path]

    def portable(self) -> PortableUrdf:
        """A copy that does not depend on where its meshes are kept on this computer."""
        tree = copy.deepcopy(self.tree)
        names: dict[Path, str] = {}
        for link in tree.links.values():
            for index, shape in enumerate(link.shapes):
                if shape.kind == "mesh":
                    path = Path(shape.mesh)
                    name = names.setdefault(path, f"mesh{len(names)}{path.suffix.lower()}")
                    link.shapes[index] = replace(shape, mesh=name)
        return PortableUrdf(tree, {name: path for path, name in names.items()})

    def export(self, path: Path) -> None:
        """Writes the portable copy to `path`, with its meshes beside it."""
        tree, meshes = self.portable()
        path.write_text(urdf_text(replace(tree, is_prepared=True)), encoding="utf-8")
        for name, source in meshes.items():
            with contextlib.suppress(shutil.SameFileError):
                shutil.copyfile(source, path.with_name(name))


def load_urdf(rig: Rig) -> Urdf:
    """Reads the description that `rig` names. It raises one `InputError` with all faults, each with its remedy."""
    path = (rig.folder / rig.urdf).absolute()
    try:
        read_bytes(path, MAX_BYTES)
    except InputError as error:
        raise rig.place["urdf"].error(str(error)) from error
    tree, findings, includes = read_description(path, rig.xacro_args)
    if not tree.is_prepared:
        add_from_rig(tree, rig)
    elif rig.frames or rig.links:
        findings.note(f"{path.name} is a recording's copy, so the rig file's frames and links are not applied again.")
    repair_inertias(tree, findings)
    fit_shapes(tree, findings)
    settle_joints(tree, rig, findings)
    findings.raise_faults()
    if not tree.is_prepared:
        _free_reserved_names(tree, findings)
        split_hollow_meshes(tree, rig, findings)
    model, uncoupled_model = _build_models(tree, rig.gripper.frame, path)
    return Urdf(tree, urdf_text(tree), model, uncoupled_model, findings.notes, includes)


def _free_reserved_names(tree: Tree, findings: Findings) -> None:
    """The MuJoCo scenes have their own use for a few names."""
    for name in FINGERS.keys() & tree.links.keys():
        link = tree.links.pop(name)
        link.name = unused_name(f"{name}_", tree.links)
        tree.links[link.name] = link
        for joint in tree.joints.values():
            joint.parent, joint.child = (link.name if end == name else end for end in (joint.parent, joint.child))
        tree.may_touch = [
            (link.name if first == name else first, link.name if second == name else second)
            for first, second in tree.may_touch
        ]
        findings.note(f"The link {name} is called {link.name} here, since the simulated gripper has one of that name.")
    world = tree.links.get(_WORLD)
    if world is not None and world.shapes:
        base = Link(unused_name("base", tree.links), shapes=world.shapes)
        mount = Joint(unused_name("base mount", tree.joints), "fixed", _WORLD, base.name)
        tree.links[base.name] = base
        tree.joints[mount.name] = mount
        tree.may_touch += [(base.name, other) for pair in tree.may_touch if _WORLD in pair for other in pair]
        world.shapes = []


def _build_models(tree: Tree, grip: str, path: Path) -> tuple[pin.Model, pin.Model]:
    """The model with its couplings, and the one without."""
    if not any(joint.mimic for joint in tree.joints.values()):
        model = _parse(tree, path, coupled=False)
        return model, model
    # Pinocchio needs a leader before its followers, and takes a link's branches in the order of their joints' names.
    # A mark before the names on the way to the grip, where all leaders are, puts that way first.
    marked = copy.deepcopy(tree)
    chain = marked.chain_to(grip)
    plain_names = {f"!{joint.name}": joint.name for joint in chain}
    for joint in chain:
        joint.name = f"!{joint.name}"
    for joint in marked.joints.values():
        joint.mimic = joint.mimic and joint.mimic._replace(leader=f"!{joint.mimic.leader}")
    models = _parse(marked, path, coupled=True), _parse(marked, path, coupled=False)
    for model in models:
        for index, name in enumerate(list(model.names)):
            model.names[index] = plain_names.get(name, name)
        for frame in model.frames:
            frame.name = plain_names.get(frame.name, frame.name)
    return models


def _parse(tree: Tree, path: Path, coupled: bool) -> pin.Model:
    causes = []
    with _captured_stderr() as complaints:
        try:
            model = pin.buildModelFromXML(urdf_text(tree), mimic=coupled)
        except (ValueError, RuntimeError) as error:
            causes.append(str(error))
        complaints.seek(0)
        causes[:0] = [line.removeprefix("Error:").strip() for line in complaints if line.startswith("Error:")]
    if causes:
        raise InputError(f"{path}: not a usable URDF: {causes[0]}")
    return model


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
