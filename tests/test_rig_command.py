"""`cranestack rig`: its drafts, and its trial of a rig in the simulator."""

import json
import math

import numpy as np
import pytest
import yaml
from cranes import GANTRY_MASS, Gantry, as_obj, cuboid

from cranestack import resources
from cranestack.model.machine import Machine
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.plant import Plant


@pytest.fixture
def gantry(tmp_path):
    return Gantry(tmp_path)


def drafted(cli, description, folder):
    code, out, _ = cli("rig", description, "--draft", folder, "--json")
    assert code == 0
    return json.loads(out)


def draft_of(cli, gantry):
    gantry.save()
    return drafted(cli, gantry.folder / "gantry.urdf", gantry.folder / "draft")


def test_a_draft_gives_every_joint_its_role_and_marks_what_it_assumed(cli, gantry):
    gantry.add_joint("cylinder: #1", "revolute", "trolley", "0 1 0", mass=2)
    gantry.add_joint("left", "prismatic", "gripper", "0 1 0", mass=0.5)
    gantry.add_joint("right", "prismatic", "gripper", "0 -1 0", '<mimic joint="left"/>', mass=0.5)
    gantry.add('<inertial><mass value="500"/></inertial>', "base")
    for limit in gantry.robot.iter("limit"):
        limit.set("velocity", "0")
    report = draft_of(cli, gantry)
    assert [tuple(joint.values()) for joint in report["joints"]] == [
        ("bridge", "prismatic", "actuated"),
        ("trolley", "prismatic", "actuated"),
        ("mast", "prismatic", "actuated"),
        ("rotator", "continuous", "actuated"),
        ("cardan_y", "revolute", "passive"),
        ("cardan_x", "revolute", "passive"),
        ("cylinder: #1", "revolute", "locked"),
        ("left", "prismatic", "locked"),
        ("right", "prismatic", "coupled"),
    ]
    assert report["mass_kg"] == pytest.approx(GANTRY_MASS + 503)
    assert not report["missing"]
    text = (gantry.folder / "draft" / "rig.yaml").read_text()
    assert text.count("# assumed: home, speed") == 6
    assert yaml.safe_load(text)["gripper"]["fingers"] == ["left_link", "right_link"]
    assert cli("rig", gantry.folder / "draft", "--json")[0] == 0


def test_a_draft_finds_the_passive_joints_by_their_geometry_and_adds_the_frames(cli, gantry):
    for joint in gantry.robot.findall("joint[@type='fixed']"):
        gantry.robot.remove(gantry.part("link", joint.find("child").get("link")))
        gantry.robot.remove(joint)
    gantry.text = gantry.xml().replace("cardan_", "j")
    report = draft_of(cli, gantry)
    assert [joint["name"] for joint in report["joints"] if joint["role"] == "passive"] == ["jy", "jx"]
    assert cli("rig", gantry.folder / "draft", "--json")[0] == 0
    machine = Machine.load(gantry.folder / "draft")
    assert machine.pendulum_length == pytest.approx(0.45 + 0.25)


def test_the_booms_draft_has_a_home_at_which_the_gripper_hangs(cli, tmp_path):
    assert not drafted(cli, resources.RIGS / "boom" / "boom.urdf", tmp_path)["missing"]
    machine = Machine.load(tmp_path)
    boom, arm, tip = (machine.home[machine.names.index(name)] for name in ("boom", "arm", "tip"))
    assert tip == pytest.approx(boom + arm - math.pi / 2, abs=0.02)
    assert cli("rig", tmp_path, "--json")[0] == 0


def test_a_draft_lists_what_is_missing_and_overwrites_nothing(cli, gantry):
    gantry.part("joint", "cardan_x").set("type", "fixed")
    gantry.add_mesh("mast", "gone.dae")
    first, second = draft_of(cli, gantry)["missing"]
    assert "link mast: the mesh gone.dae is missing" in first
    assert "Two passive joints" in second

    rig_file = gantry.write("draft/rig.yaml", "# mine")
    code, _, error = cli("rig", gantry.folder / "gantry.urdf", "--draft", rig_file.parent)
    assert (code, rig_file.read_text()) == (2, "# mine")
    assert "already holds rig.yaml" in error


def test_a_description_in_place_of_a_rig_file_is_pointed_to_the_draft(cli, gantry):
    code, _, error = cli("rig", gantry.folder / "gantry.urdf")
    assert code == 2
    assert "--draft DIR" in error


def first_image(gantry):
    task = gantry.task()
    machine = Machine(task.rig)
    camera = SimulatedCamera(task, machine, seed=0)
    pixels = camera.photograph(Plant(task, machine, seed=0).data.qpos)
    camera.close()
    return pixels


def test_a_camera_does_not_see_its_housing(cli, gantry):
    bare = first_image(gantry)
    walls = [cuboid((-0.05, -0.05, -0.1), (0.05, 0.05, 0.06)), cuboid((-0.05, -0.05, 0.06), (0.05, 0.05, 0.07))]
    gantry.add_mesh("camera", "case.obj", as_obj(np.vstack(walls)), tags=["visual"])
    assert np.abs(first_image(gantry).astype(int) - bare).mean() < 0.1
    notes = json.loads(cli("rig", gantry.save(), "--json")[1])["notes"]
    assert "inside the mesh case.obj (visual) of link camera" in notes[-1]


def test_a_shape_in_front_of_the_camera_is_named_and_is_seen(cli, gantry):
    bare = first_image(gantry)
    gantry.add_mesh("camera", "shield.obj", as_obj(cuboid((-0.2, -0.2, 0.1), (0.2, 0.2, 0.11))), tags=["visual"])
    assert first_image(gantry).std() < bare.std() / 2
    code, _, error = cli("rig", gantry.save(), "--json")
    assert code == 2
    assert "100% of the ground that the camera must see is hidden, most of it by the mesh shield.obj" in error


def test_a_camera_that_does_not_move_with_the_gripper_is_refused(cli, gantry):
    gantry.part("joint", "camera_optics", "parent").set("link", "bridge")
    code, _, error = cli("rig", gantry.save(), "--json")
    assert code == 2
    assert "does not move with the gripper" in error


def test_links_that_meet_at_home_are_refused_unless_they_may_touch(cli, gantry):
    gantry.rig["links"] = {"bridge": {"collision": [{"sphere": 0.1, "xyz": [-0.15, 0, -1.2]}]}}
    code, _, error = cli("rig", gantry.save(), "--json")
    assert code == 2
    assert "the link bridge" in error
    gantry.rig["links"]["bridge"]["may_touch"] = ["head"]
    assert cli("rig", gantry.save(), "--json")[0] == 0
