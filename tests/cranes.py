"""A copy of the gantry example for a test to change, and small meshes to put on it."""

import itertools
import shutil
import struct
from xml.etree import ElementTree

import mujoco
import numpy as np
import yaml
from conftest import EXAMPLES

from cranestack.errors import InputError
from cranestack.files.task import load_task
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import machine_spec

GANTRY_MASS = 150 + 40 + 30 + 6 + 0.3 + 12


class Gantry:
    """Its URDF is the element `robot`, and its rig file the mapping `rig`. `save` writes both."""

    def __init__(self, tmp_path):
        self.folder = shutil.copytree(EXAMPLES / "gantry", tmp_path / "gantry")
        self.robot = ElementTree.parse(self.folder / "gantry.urdf").getroot()
        self.rig = yaml.safe_load((self.folder / "rig.yaml").read_text())
        self.text = None

    def part(self, kind, name, inner="."):
        return self.robot.find(f"{kind}[@name='{name}']").find(inner)

    def add(self, xml, link=None):
        (self.part("link", link) if link else self.robot).extend(ElementTree.fromstring(f"<_>{xml}</_>"))

    def add_joint(self, name, kind, parent, axis, inner="", mass=1, xyz="0 0 0", limits=(-1, 1)):
        """The new link is called as its joint, with `_link`."""
        self.add(f"""<link name="{name}_link">{inertial(mass) if mass else ""}</link>
            <joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}_link"/>
            <origin xyz="{xyz}"/><axis xyz="{axis}"/><limit lower="{limits[0]}" upper="{limits[1]}" velocity="3"/>
            {inner}</joint>""")

    def add_mesh(self, link, name, content=None, tags=("visual", "collision"), scale="1 1 1"):
        if content is not None:
            self.write(name, content)
        for tag in tags:
            self.add(f'<{tag}><geometry><mesh filename="{name}" scale="{scale}"/></geometry></{tag}>', link)

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def xml(self):
        return ElementTree.tostring(self.robot, encoding="unicode")

    def save(self):
        """Returns the rig file. If `text` is set, that is the description."""
        self.write(self.rig["urdf"], self.text or self.xml())
        return self.write("rig.yaml", yaml.safe_dump(self.rig, sort_keys=False))

    def machine(self):
        return Machine.load(self.save())

    def refusal(self):
        try:
            self.machine()
        except InputError as error:
            return str(error)
        raise AssertionError("it was accepted")

    def task(self):
        self.save()
        task = {
            "version": 1,
            "rig": "rig.yaml",
            "pickup_area": {"center": [1.8, -0.5], "size": [0.4, 0.4]},
            "blocks": [{"id": 1}],
            "schedule": [{"block": 1, "at": [2.3, 0.5, 0.075], "yaw_deg": 0}],
        }
        return load_task(self.write("task.yaml", yaml.safe_dump(task)))


def inertial(mass):
    moments = f'ixx="{0.02 * mass}" iyy="{0.03 * mass}" izz="{0.04 * mass}" ixy="0" ixz="0" iyz="0"'
    return f'<inertial><origin xyz="0.1 0 0.05"/><mass value="{mass}"/><inertia {moments}/></inertial>'


def notes_of(machine):
    return " ".join(machine.urdf.notes)


def cuboid(low, high):
    """Its triangles (12, 3, 3), which face outwards."""
    ends = np.array([low, high], float)
    triangles = []
    for axis, side in itertools.product(range(3), range(2)):
        square = [np.roll((side, *corner), axis) for corner in ((0, 0), (1, 0), (1, 1), (0, 1))]
        a, b, c, d = (ends[picks, range(3)] for picks in (square if side else square[::-1]))
        triangles += [(a, b, c), (a, c, d)]
    return np.array(triangles)


def as_obj(*objects):
    lines = []
    count = 0
    for number, triangles in enumerate(objects):
        points, faces = np.unique(np.reshape(triangles, (-1, 3)), axis=0, return_inverse=True)
        lines += [f"o part{number}", *("v {} {} {}".format(*point) for point in points)]
        lines += ["f {} {} {}".format(*face) for face in faces.reshape(-1, 3) + count + 1]
        count += len(points)
    return "\n".join(lines) + "\n"


def as_binary_stl(triangles, header=b""):
    rows = [struct.pack("<12x9f2x", *np.ravel(triangle)) for triangle in triangles]
    return struct.pack("<80sI", header, len(rows)) + b"".join(rows)


def as_text_stl(triangles):
    lines = ["solid part"]
    for triangle in triangles:
        corners = ["  vertex {:e} {:e} {:e}".format(*point) for point in triangle]
        lines += [" facet normal 0 0 1", " outer loop", *corners, " endloop", " endfacet"]
    return "\n".join([*lines, "endsolid part", ""])


def solid_points(machine, link):
    """The vertices (n, 3) of a link's collision meshes in its own frame, as the planner and the simulator have them."""
    model = machine_spec(machine).compile()
    points = []
    for geom in np.flatnonzero((model.geom_bodyid == model.body(link).id) & (model.geom_contype > 0)):
        if model.geom_type[geom] == mujoco.mjtGeom.mjGEOM_MESH:
            mesh = model.mesh(model.geom_dataid[geom])
            rotation = np.empty(9)
            mujoco.mju_quat2Mat(rotation, model.geom_quat[geom])
            vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]]
            points.append(vertices @ rotation.reshape(3, 3).T + model.geom_pos[geom])
    return np.vstack(points)


def bounds(points):
    return np.array([points.min(0), points.max(0)])
