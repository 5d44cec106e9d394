"""An MJCF file gives the crane that MuJoCo itself makes of it."""

import mujoco
import numpy as np
import pinocchio as pin
import pytest
from cranes import Gantry, as_binary_stl, as_text_stl, bounds, cuboid, notes_of, solid_points

from cranestack.description.draft.guesses import Guesses

MJCF = """<mujoco model="jib">
  <compiler meshdir="cad"/>
  <default><default class="free"><joint range="-45 45" damping="0.2"/></default></default>
  <asset><mesh file="block.stl" scale="0.1 0.2 0.3"/>{assets}</asset>
  <worldbody>
    <geom type="plane" size="5 5 1"/><geom type="cylinder" size="0.2 0.1" pos="0 0 0.1"/>
    <body name="brick" pos="1 1 1"><freejoint/><geom size="0.1"/></body>
    <body name="column" euler="0 0 20">
      <joint name="slew" ref="20" range="-170 170" armature="3"/>
      <geom type="capsule" size="0.1" fromto="0 0 0.3 0 0 3"/>
      <body name="carriage" pos="0.5 0 3">
        <joint name="travel" type="slide" axis="1 0 0" range="0 2"/><geom type="mesh" mesh="block" euler="10 20 30"/>
        <body name="stage">
          <joint name="second" type="slide" axis="0 0 -1" ref="0.1"/>
          <inertial pos="0 0 0" mass="5" diaginertia="{moments}"/>
          <body name="head" pos="0 0 -0.2">
            <joint name="first" type="slide" axis="0 0 -1" range="0 1"/><joint name="turn" pos="0.05 0 0"/>
            <geom type="box" size="0.1 0.1 0.05"/>{geoms}
            <camera name="camera" pos="0.5 0 0" euler="0 25 0"/><site name="imu_upper"/>
            <include file="hook.xml"/>
  </body></body></body></body></worldbody>
  <equality><joint joint1="second" joint2="first" polycoef="0.05 0.5"/></equality>
  <actuator><motor joint="slew"/><motor joint="travel"/><motor joint="first"/><motor joint="turn"/></actuator>
</mujoco>"""
HOOK = """<mujoco><body name="gripper" pos="0 0 -0.6">
  <joint name="a" class="free" axis="0 1 0" pos="0 0 0.5"/><joint name="b" class="free" axis="1 0 0" pos="0 0 0.45"/>
  <geom type="box" size="0.05 0.15 0.05"/><site name="imu_lower"/><site name="grip" pos="0 0 -0.3"/>
</body></mujoco>"""
BLOCK = cuboid((0, 0, 0), (1, 2, 1))


@pytest.fixture
def jib(tmp_path):
    jib = Gantry(tmp_path)
    jib.write("hook.xml", HOOK)
    jib.write("cad/block.stl", as_binary_stl(BLOCK))
    jib.text = MJCF.format(assets="", geoms="", moments="1 1 1")
    jib.rig["urdf"] = "jib.xml"
    joints = {"slew": {}, "travel": {"home": 1}, "second": {"home": 0.3}, "turn": {}}
    joints |= {"a": {"passive": True}, "b": {"passive": True}}
    jib.rig["joints"] = {name: keys | {"speed": 1} for name, keys in joints.items()}
    return jib


@pytest.mark.parametrize("reference", ["", 'refpos="0.1 0 0" refquat="1 0 0 1"'])
def test_an_mjcf_moves_and_weighs_as_it_does_in_mujoco(jib, reference):
    jib.text = jib.text.replace("<mesh ", f"<mesh {reference} ")
    machine = jib.machine()
    model = mujoco.MjModel.from_xml_path(str(jib.folder / "jib.xml"))
    data = mujoco.MjData(model)
    # The stage comes first on the chain, so it leads: second = 0.1 + 0.05 + 0.5 first.
    assert machine.names == ["slew", "travel", "second", "turn", "a", "b"]
    assert (machine.lower[2], machine.upper[2]) == pytest.approx((0.15, 0.65))
    assert machine.upper[-1] == pytest.approx(np.pi / 4)
    assert machine.rotor_inertia[0] == 3
    q = np.array([0.7, 1.2, 0.4, -0.5, 0.3, -0.2])
    for name, position in (*zip(machine.names, q, strict=True), ("first", 2 * (0.4 - 0.15))):
        data.joint(name).qpos = position
    mujoco.mj_forward(model, data)

    assert machine.grip_pose(q)[:3] == pytest.approx(data.site("grip").xpos)
    optical_axes = machine.base_from_frame(q, machine.frame("camera"))[:3, :3]
    assert optical_axes == pytest.approx(data.camera("camera").xmat.reshape(3, 3) * (1, -1, -1))
    holding = [data.joint(name).qfrc_bias[0] for name in machine.names]
    holding[2] += 2 * data.joint("first").qfrc_bias[0]
    assert pin.computeGeneralizedGravity(machine.model, machine.model.createData(), q) == pytest.approx(
        holding, abs=1e-4
    )

    (geom,) = np.flatnonzero(model.geom_type == mujoco.mjtGeom.mjGEOM_MESH)
    true_corners = model.mesh_vert @ data.geom_xmat[geom].reshape(3, 3).T + data.geom_xpos[geom]
    base_from_carriage = machine.base_from_frame(q, machine.frame("carriage"))
    corners = solid_points(machine, "carriage") @ base_from_carriage[:3, :3].T + base_from_carriage[:3, 3]
    assert bounds(corners) == pytest.approx(bounds(true_corners), abs=1e-5)
    assert "brick lies loose" in notes_of(machine)

    guesses = Guesses(jib.folder / "jib.xml", {})
    assert [joint.name for joint in guesses.passive] == ["a", "b"]
    assert (guesses.grip, guesses.camera, guesses.upper_imu) == ("grip", "camera", "imu_upper")


def test_an_mjcf_may_be_as_sloppy_as_a_urdf(jib):
    jib.write("cad/block.stl", as_text_stl(BLOCK))
    assets = '<mesh file="logo.obj"/><texture name="t" type="2d" file="gone.png"/><material name="m" texture="t"/>'
    logo = '<geom type="mesh" mesh="logo" contype="0" conaffinity="0" density="0" material="m"/>'
    jib.text = MJCF.format(assets=assets, geoms=logo, moments="2 3 8")
    machine = jib.machine()
    assert "missing: cad/logo.obj" in notes_of(machine)
    assert machine.urdf.tree.links["stage"].inertial.moments[:3] == pytest.approx((3, 4, 7))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('mesh="block"', 'mesh="brick"', "not a usable MJCF: mesh 'brick'"), ("hook.xml", "jib.xml", "200 includes")],
)
def test_a_broken_mjcf_is_refused_with_the_cause(jib, old, new, cause):
    jib.text = jib.text.replace(old, new)
    assert cause in jib.refusal()
