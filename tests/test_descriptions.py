"""URDF and xacro files as people have them, and what a rig file adds to them."""

import math

import numpy as np
import pinocchio as pin
import pytest
from cranes import GANTRY_MASS, Gantry, notes_of

from cranestack.description import reading
from cranestack.description.xml_file import MAX_BYTES
from cranestack.files.rig import load_rig
from cranestack.geometry import GRAVITY
from cranestack.model.machine import Machine
from cranestack.model.urdf import load_urdf
from cranestack.simulation.scene import build_model

XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"'
GRIP_AT_HOME = [2, 0, 2.8 - 1.2 - 0.08 - 0.7, 0]


@pytest.fixture
def gantry(tmp_path):
    return Gantry(tmp_path)


def moving_mass(machine):
    return pin.computeTotalMass(machine.model)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("<link", "<!-- was -- <xacro:include filename='x'/> --><link", 1),
        lambda text: text.replace("</robot>", "<gazebo><sensor:ray>$(find gone)</sensor:ray></gazebo></robot>"),
        lambda text: '\n<!-- exported -->\n<?xml version="1.0"?>\n' + text,
        lambda text: ('<?xml version="1.0" encoding="ISO-8859-1"?><!-- Träger -->' + text).encode("latin-1"),
        lambda text: ('<?xml version="1.0" encoding="UTF-16"?>' + text).encode("utf-16"),
        lambda text: text.replace("</robot>", '<link name="world"/><material name="grey"/></robot>'),
        lambda text: text.replace("<visual>", '<visual name="look">').replace('<axis xyz="1 0 0"', '<axis xyz="3 0 0"'),
    ],
    ids=["comment", "prefix", "late declaration", "latin-1", "utf-16", "leftovers", "names and axes"],
)
def test_a_sloppy_urdf_gives_the_same_crane(gantry, change):
    gantry.text = change(gantry.xml())
    machine = gantry.machine()
    assert machine.grip_pose(machine.home) == pytest.approx(GRIP_AT_HOME)
    assert moving_mass(machine) == pytest.approx(GANTRY_MASS)
    build_model(gantry.task(), machine, seed=0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('xyz="0 0 2.8"', 'xyz="0 0 2,8"', 'joint bridge: <origin xyz="0 0 2,8">; accepted: 3 finite numbers'),
        ('xyz="0 0 2.8"', 'xyz="0 0 nan"', "joint bridge: <origin"),
        ('<axis xyz="0 0 -1"', '<axis xyz="0 0 0"', "joint mast: its axis is 0 0 0"),
        ('type="continuous"', 'type="screw"', "joint rotator: unknown type 'screw'"),
        ('<parent link="bridge"', '<parent link="girder"', "joint trolley: there is no link girder"),
        ('<parent link="base"', '<parent link="mast"', "hang from each other in a loop"),
        ('<link name="camera"', '<link name="grip"', "link grip: there are two of this name"),
        ('<mass value="40"', '<mass value="-40"', "link trolley: its mass is -40 kg"),
        ("<robot", '<!DOCTYPE r [<!ENTITY a "b">]><robot', "declares XML entities"),
        ("</robot>", "<a>" * 300, "nested deeper than the limit of 200"),
        ("</robot>", " " * MAX_BYTES, "larger than the limit"),
        ("</robot>", "".join(f'<link name="{n}"/>' for n in range(1000)) + "</robot>", "limit of 1000 links"),
        ("robot", "sdf", "starts with <sdf>"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_urdf_is_refused_by_name(gantry, old, new, cause):
    gantry.text = gantry.xml().replace(old, new)
    assert cause in gantry.refusal()


def test_all_faults_come_in_one_answer_and_the_rig_file_can_mend_each(gantry):
    gantry.part("joint", "bridge", "limit").set("velocity", "0")
    gantry.part("joint", "trolley", "limit").attrib = {"lower": "0", "upper": "0", "velocity": "1"}
    gantry.part("joint", "cardan_x", "limit").set("velocity", "-1")
    gantry.part("link", "mast", "inertial/mass").set("value", "nan")
    gantry.add_mesh("bridge", "gone.stl")
    _, *lines = gantry.refusal().splitlines()
    places = ["link mast", "link bridge", "joints.bridge", "joints.trolley", "joints.cardan_x"]
    assert [place in line for place, line in zip(places, lines, strict=True)] == 5 * [True]

    gantry.rig["joints"]["bridge"]["speed"] = 0.7
    gantry.rig["joints"]["trolley"]["range"] = [-1, 0.5]
    gantry.rig["joints"]["cardan_x"]["speed"] = 2
    gantry.rig["links"] = {"mast": {"mass": 20}, "bridge": {"collision": []}}
    machine = gantry.machine()
    assert machine.speed_limit == pytest.approx([0.7, 1, 0.6, 1.5, 5, 2])
    assert (machine.lower[1], machine.upper[1]) == (-1, 0.5)
    assert moving_mass(machine) == pytest.approx(GANTRY_MASS - 10)


@pytest.mark.parametrize(
    ("given", "nearest"),
    [
        ((2, 3, 8), (3, 4, 7)),  # The excess of 3 is shared out equally.
        ((0.7, 0.1, 0.8), (0.7, 0.1, 0.8)),  # Flat, and impossible only in the last bit.
        ((0, 5, 5), (0, 5, 5)),
        ((-1, 4, 4), (0, 4, 4)),
        ((0, 0, 0), (0, 0, 0)),
    ],
)
def test_an_impossible_inertia_becomes_the_nearest_possible_one_for_every_seed(gantry, given, nearest):
    gantry.part("link", "trolley", "inertial/inertia").attrib |= dict(
        zip(("ixx", "iyy", "izz"), map(str, given), strict=True)
    )
    machine = gantry.machine()
    assert machine.model.inertias[2].inertia == pytest.approx(np.diag(nearest), abs=1e-4)
    assert "Link trolley" in notes_of(machine)
    task = gantry.task()
    for seed in range(8):
        build_model(task, machine, seed)


def test_a_link_without_a_mass_is_sound_and_its_shapes_give_it_none_in_the_simulator(gantry):
    for name in ("cross", "mast"):
        gantry.part("link", name).remove(gantry.part("link", name, "inertial"))
    gantry.rig["plant"] = {"mass_error": 0}
    machine = gantry.machine()
    assert moving_mass(machine) == pytest.approx(GANTRY_MASS - 30.3)
    simulated = build_model(gantry.task(), machine, seed=0)
    assert simulated.body("bridge").subtreemass[0] == pytest.approx(GANTRY_MASS - 30.3, abs=0.01)


def test_joints_off_the_chain_are_locked_within_their_range_and_keep_their_mass(gantry):
    gantry.add_joint("barrel", "revolute", "trolley", "0 1 0", mass=4)
    gantry.add_joint("rod", "prismatic", "barrel_link", "1 0 0", mass=3, limits=(0.2, 0.6))
    gantry.add_joint("drone", "floating", "base", "1 0 0", mass=0)
    gantry.rig["joints"]["barrel"] = {"locked": True, "home_deg": -30}
    machine = gantry.machine()
    assert machine.size == 6
    assert moving_mass(machine) == pytest.approx(GANTRY_MASS + 7)
    rod = machine.base_from_frame(machine.home, machine.frame("rod_link"))[:3, 3]
    assert rod == pytest.approx([2 + 0.2 * math.sqrt(3) / 2, 0, 2.8 + 0.1])
    assert "locked: rod at 0.2" in notes_of(machine)


def with_a_hook_from_the_rig_file(gantry):
    """The description ends at the head. Below it, the rig file adds a point mass on a rod of 1 m."""
    for kind, names in {
        "link": ("cross", "gripper", "grip", "imu_lower"),
        "joint": ("cardan_y", "cardan_x", "grip_point", "imu_lower_mount"),
    }.items():
        for name in names:
            gantry.robot.remove(gantry.part(kind, name))
    gantry.rig["frames"] = {
        "cross": {"parent": "head", "xyz": [0, 0, -0.1], "joint": {"name": "cardan_y", "axis": [0, 1, 0]}},
        "gripper": {"parent": "cross", "joint": {"name": "cardan_x", "axis": [1, 0, 0]}},
        "imu_lower": {"parent": "gripper"},
        "grip": {"parent": "gripper", "xyz": [0, 0, -1.2], "rpy_deg": [0, 0, 90]},
    }
    rod = {"cylinder": [0.02, 0.8], "xyz": [0, 0, -0.5]}
    gantry.rig["links"] = {"gripper": {"mass": 10, "center": [0, 0, -1], "collision": [rod]}}
    for name in ("cardan_y", "cardan_x"):
        gantry.rig["joints"][name] |= {"range": [-1, 1], "speed": 3, "damping": 0.25}


def test_the_rig_file_adds_frames_joints_masses_and_shapes(gantry):
    with_a_hook_from_the_rig_file(gantry)
    machine = gantry.machine()
    assert machine.grip_pose(machine.home) == pytest.approx([2, 0, 1.6 - 1.3, math.pi / 2])
    assert machine.frequency == pytest.approx(math.sqrt(GRAVITY / 1), rel=1e-5)
    simulated = build_model(gantry.task(), machine, seed=0)
    assert simulated.joint("cardan_x").damping[0] == machine.model.damping[-1] == 0.25
    assert simulated.geom_size[simulated.body("gripper").geomadr[0]] == pytest.approx([0.02, 0.4, 0])


def test_a_recordings_copy_holds_the_additions_once_and_needs_no_other_file(gantry, tmp_path):
    with_a_hook_from_the_rig_file(gantry)
    gantry.add_joint("flap", "revolute", "trolley", "0 1 0")
    gantry.rig["joints"]["flap"] = {"locked": True, "home": 0.5}
    original = gantry.machine()
    (tmp_path / "copy").mkdir()
    original.urdf.export(tmp_path / "copy" / "gantry.urdf")
    (gantry.folder / "rig.yaml").rename(tmp_path / "copy" / "rig.yaml")
    (gantry.folder / "head.obj").unlink()
    assert Machine.load(tmp_path / "copy").model == original.model


def test_the_descriptions_own_fingers_keep_their_mass_and_lose_their_shapes(gantry):
    gantry.add_joint("jaw", "prismatic", "gripper", "0 1 0", mass=2)
    gantry.add('<collision><geometry><box size="1 1 1"/></geometry></collision>', "jaw_link")
    gantry.text = gantry.xml().replace("jaw_link", "finger_left").replace('"jaw"', '"finger_left"')
    gantry.rig["gripper"]["fingers"] = ["finger_left"]
    machine = gantry.machine()
    assert moving_mass(machine) == pytest.approx(GANTRY_MASS + 2)
    assert build_model(gantry.task(), machine, seed=0).body("finger_left_").geomnum == 0


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"frames": {"grip": {"parent": "head"}}}, "frames.grip: the description has a link of this name"),
        ({"frames": {"eye": {"parent": "neck"}}}, "frames.eye.parent: the description has no link 'neck'"),
        ({"links": {"mast": {"collision": [{"box": [1, 1, 1], "sphere": 1}]}}}, "exactly one of"),
        ({"links": {"grip": {"center": [0, 0, 1]}}}, "links.grip: the description gives this link no mass"),
    ],
)
def test_a_bad_addition_is_refused_at_its_place(gantry, section, cause):
    gantry.rig |= section
    assert cause in gantry.refusal()


def test_a_xacro_file_is_expanded_with_its_packages_includes_and_arguments(gantry):
    gantry.write("ws/parts-1.2/package.xml", "<package><name>parts</name></package>")
    gantry.write("ws/parts-1.2/xacro/lift.yaml", "height: 3.1")
    gantry.write(
        "ws/parts-1.2/xacro/lift.xacro",
        f"""{XACRO}><xacro:property name="file" value="$(find parts)/xacro/lift.yaml"/>
        <xacro:property name="lift" value="${{xacro.load_yaml(file)}}"/></robot>""",
    )
    macros = f"""{XACRO}><xacro:macro name="weight" params="kg share:=0.5"><mass value="${{kg * share}}"/>
        </xacro:macro></robot>"""
    included = gantry.write("ws/crane/urdf/macros.xacro", macros)
    gantry.write("ws/crane/head.obj", (gantry.folder / "head.obj").read_bytes())
    start = """<xacro:arg name="load" default="1"/><xacro:include filename="macros.xacro"/>
        <xacro:include filename="$(find parts)/xacro/lift.xacro"/><material"""
    text = gantry.xml().replace("<robot", XACRO).replace("<material", start, 1).replace("//gantry/", "//crane/")
    text = text.replace('<mass value="40" />', '<xacro:weight kg="$(arg load)"/>')
    gantry.text = text.replace('xyz="0 0 2.8"', """xyz="0 0 ${lift['height']}" """)
    gantry.rig |= {"urdf": "ws/crane/urdf/crane.urdf.xacro", "xacro_args": {"load": 100}}
    machine = gantry.machine()
    assert machine.model.inertias[2].mass == 50
    assert machine.grip_pose(machine.home)[2] == pytest.approx(GRIP_AT_HOME[2] + 0.3)

    included.write_text(macros.replace("0.5", "0.25"))
    assert load_urdf(load_rig(gantry.folder / "rig.yaml")).model.inertias[2].mass == 25


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<link name="${9**9**9**9}"/>', "more than the limit of 1 s"),
        ('<xacro:macro name="m"><xacro:m/><xacro:m/></xacro:macro><xacro:m/>', "without end"),
        ('<xacro:include filename="gantry.urdf"/>', "without end"),
        ("""<link name="${'x' * 10**10}"/>""", "limit of 3 GiB"),
        ("""<link name="${'x' * 5 * 10**6}"/>""", "expands to more than the limit"),
        ('<xacro:include filename="$(find nowhere)/a.xacro"/>', "the package nowhere is missing"),
        ('<link name="$(arg model)"/>', "model; give its value under xacro_args"),
    ],
)
def test_a_xacro_file_cannot_hang_or_swamp_the_program(gantry, monkeypatch, body, cause):
    monkeypatch.setitem(reading.MAX_SECONDS, "xacro_expansion", 1 if "1 s" in cause else 10)
    gantry.text = f'{XACRO} name="r">{body}</robot>'
    assert cause in gantry.refusal()
