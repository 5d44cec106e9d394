"""Edges, rise, tilt and what is between the fingers, on rendered images of blocks whose true poses are known."""

import dataclasses
import json
import math
import runpy
from unittest import mock

import numpy as np
import pinocchio as pin
import pytest

from cranestack import resources
from cranestack.bench.assembly import harsh_plant
from cranestack.bench.trial import example, task_file
from cranestack.files.calibration import Lens, load_calibration
from cranestack.files.task import load_task
from cranestack.geometry import compose, invert, quaternion_from_rotation, rotation_about_z
from cranestack.job.world_model import WorldModel
from cranestack.messages import PassiveState, Sighting, Sightings
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import FINGERS, joint_addresses
from cranestack.perception.block_finder import BlockFinder
from cranestack.perception.marker_scale import Scale
from cranestack.perception.markers import MarkerDetector
from cranestack.perception.pose_filter import PoseFilter
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.fingers import arc_joint_name
from cranestack.simulation.imperfections import floor_offset, true_block, true_label, true_lens
from cranestack.simulation.scene import block_name, build_model

RIGS = {"lab": "lab", "boom": "boom", "gantry": example("gantry_stack")["rig"]}
LABEL_OFFSETS = {"lab": 0.004, "boom": 0.03, "gantry": 0.012}
IMAGE_PERIOD = 1 / 15
UP = np.array([0.0, 0, 1, 0])


def load(rig, ids, plant):
    content = {"version": 1, "rig": RIGS[rig], "blocks": [{"id": id} for id in ids], "simulation": {"plant": plant}}
    with task_file(content | {"pickup_area": {"center": [1, 1], "size": [1, 1]}}) as path:
        return load_task(path)


class Hover:
    """A crane at rest, with the perception stages behind its camera.

    The floor is raised until the gripper is where it would be after a retreat from so many `courses` of blocks.
    `under_gripper` is the pose of the lowest. Only the blocks `listed` are known to the stages.
    """

    def __init__(self, rig, seed=0, ids=(1,), listed=None, courses=1, **plant):
        task = load(rig, ids, plant)
        machine = Machine(task.rig)
        self.machine = machine
        self.size = np.array(task.rig.blocks.size)
        self.joints = machine.hanging(machine.home[machine.actuated])
        self.grip = machine.grip_pose(self.joints)
        floor = self.grip[2] - task.rig.gripper.tip - task.rig.routine.pick_hover - courses * self.size[2]
        machine.rig = dataclasses.replace(task.rig, floor=floor)
        self.task = dataclasses.replace(task, rig=machine.rig)
        self.under_gripper = np.array([*self.grip[:2], floor + self.size[2] / 2, self.grip[3]])
        self.camera = SimulatedCamera(self.task, machine, seed)
        self.model = build_model(self.task, machine, seed)
        self.qpos = self.model.qpos0.copy()
        self.qpos[joint_addresses(self.model, machine.names)[0]] = self.joints
        self.qpos[joint_addresses(self.model, list(FINGERS))[0]] = task.rig.gripper.stroke / 2
        if any(task.rig.gripper.arc):
            arcs = joint_addresses(self.model, [arc_joint_name(finger) for finger in FINGERS])[0]
            self.qpos[arcs] = task.rig.gripper.rise(task.rig.gripper.stroke)
        self.known = dataclasses.replace(self.task, blocks={id: task.blocks[id] for id in listed or ids})
        self.restart()

    def restart(self, lens=None):
        """Starts the perception stages anew, and leaves the scene as it is."""
        self.log = []
        hand_eye = load_calibration(self.task.rig, resources.PROJECT).hand_eye
        hand_eye = dataclasses.replace(hand_eye, lens=lens)
        self.finder = BlockFinder(self.known, self.machine, hand_eye, self.log.append)
        self.filter = PoseFilter()
        self.world_model = WorldModel(self.known)
        self.time = 0.0

    def put(self, id, block_pose, tilt=0.0, heading=0.0):
        """The block is tilted by `tilt` (rad) about the level axis that has this `heading`."""
        rotation = pin.exp3(tilt * rotation_about_z(heading)[:, 0]) @ rotation_about_z(block_pose[3])
        start = self.model.joint(block_name(id)).qposadr[0]
        self.qpos[start : start + 7] = *block_pose[:3], *quaternion_from_rotation(rotation)

    def expose(self):
        return self.camera.expose(mock.Mock(stamp=self.time, qpos=self.qpos, faults=()))

    def watch(self, images, zeroed=True, swing_error=0.0, retouch=lambda image: image):
        """The world after so many more images. `swing_error` (rad) is added to the measured passive angles."""
        machine = self.machine
        angle = self.joints[machine.passive] + swing_error
        for _ in range(images):
            self.time += IMAGE_PERIOD
            for stamp in (self.time - 0.01, self.time + 0.01):
                self.finder.arm.add(stamp, self.joints[machine.actuated])
                self.finder.add_passive(PassiveState(stamp, angle, 0 * angle, zeroed, False))
            self.finder.add(retouch(self.expose()), self.time)
            (sightings,) = self.finder.ready()
            self.world_model.see(self.filter.update(sightings))
        return self.world_model.world

    def block(self, id=1):
        return next(block for block in self.world_model.world.blocks if block.id == id)

    def build_wall(self, ids, gap):
        """Three blocks end to end, the first of `ids` in the middle. Returns that one's pose."""
        for id, place in zip(ids, (0, 1, -1), strict=True):
            self.put(id, compose(self.under_gripper, np.array([place * (self.size[0] + gap), 0, 0, 0])))
        return self.under_gripper

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.camera.close()


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_block_in_a_wall_is_located_by_its_edges_and_not_its_label(rig, seed):
    with Hover(rig, seed, ids=(1, 2, 3), label_offset=LABEL_OFFSETS[rig]) as hover:
        truth = hover.build_wall((1, 2, 3), gap=hover.size[0] / 20)
        hover.watch(12)
    assert math.dist(hover.block().pose[:3], truth[:3]) < hover.task.rig.tolerance.position / 3
    assert sum("Block 1's label" in line for line in hover.log) == 1


@pytest.mark.parametrize("rig", RIGS)
def test_a_centred_label_on_a_level_block_raises_no_alarm_on_the_harsh_plant(rig):
    """Blocks 1 and 6 have the same colour."""
    rng = np.random.default_rng(0)
    with Hover(rig, ids=range(1, 7), courses=2, **harsh_plant(0) | {"sensor_noise": 2}) as hover:
        hover.build_wall((6, 2, 3), gap=hover.size[0] / 20)
        for _ in range(4):
            hover.restart()
            askew = rng.uniform(-1, 1, 4) * (*hover.size[:2] / 10, 0, math.pi)
            hover.put(1, hover.under_gripper + UP * hover.size[2] + askew)
            hover.watch(6)
            assert hover.block().count == 6
            assert not any("label" in line for line in hover.log)
            assert all(block.tilt == 0 for block in hover.world_model.world.blocks)


def test_a_restarted_stage_remembers_the_label_of_a_block_that_it_now_holds():
    stage_class = runpy.run_path(str(resources.PROJECT / "operators" / "markers.py"))["Markers"]
    with Hover("lab", label_offset=0.004) as hover:
        calibration = load_calibration(hover.task.rig, resources.PROJECT)
        saved = None
        for block_pose, images in ((hover.under_gripper, 6), (hover.grip, 1)):
            context = mock.Mock(task=hover.task, machine=hover.machine, calibration=calibration, now=10.0)
            context.restore.return_value = saved
            stage = stage_class(context)
            stage.start()
            hover.put(1, block_pose)
            for _ in range(images):
                hover.time += IMAGE_PERIOD
                stage.on_image(hover.expose())
                for stamp in (hover.time - 0.01, hover.time + 0.01):
                    stage.on_joint_state(mock.Mock(stamp=stamp, position=hover.joints[hover.machine.actuated]))
            if saved is None:
                (saved,) = context.save.call_args.args
    _, sightings = context.send.call_args.args
    assert sightings.between_fingers == (1,)
    assert sightings.markers[0].position[:2] == pytest.approx(hover.grip[:2], abs=0.001)


@pytest.mark.parametrize(("rig", "unit"), [("lab", 0.001), ("boom", 0.01)])
@pytest.mark.parametrize("seed", [1000, 1001])
def test_a_field_block_is_measured_by_its_edges_on_the_ground_and_leaning_in_the_grip(rig, unit, seed):
    """The camera stands still here, so it is told the scale."""
    errors = {"label_offset": unit, "label_yaw_deg": 1.5, "block_size_error": unit, "marker_scale_error": 0.03}
    with Hover(rig, seed, light=0.45, **errors) as hover:
        block = hover.task.blocks[1]
        plant = hover.task.rig.plant
        hover.finder.scales.assume(1, Scale(true_label(block, plant, seed).size / block.marker_size, 0.001))
        accuracy = np.array([0.4 * unit, 0.4 * unit, np.inf, math.radians(0.3)])
        for step in (-8, 5, 0):
            on_ground = hover.under_gripper + step * np.array([unit, unit, 0, 0.01])
            hover.put(1, on_ground)
            hover.watch(4)
        assert (np.abs(hover.block().pose - on_ground) < accuracy).all()
        assert hover.block().in_grip.size == 0

        lean = math.radians(2)
        hover.put(1, hover.grip, lean, heading=math.pi / 2)
        hover.watch(3)
        underside_shift = -true_block(block, plant, seed).size[2] / 2 * math.sin(lean)
        set_down = hover.grip + np.array([underside_shift, 0, 0, 0])
        assert (np.abs(hover.block().in_grip - compose(invert(hover.grip), set_down)) < accuracy).all()


def test_a_measured_lens_replaces_the_reported_one_and_refuses_another_size():
    with Hover("lab", focal_error=0.02, center_error=5) as hover:
        focal, center = true_lens(hover.task.rig, 0)
        lens = Lens(width=848, height=480, focal=tuple(focal), center=tuple(center))
        hover.put(1, hover.under_gripper)
        hover.restart(lens)
        hover.watch(3)
        assert math.dist(hover.block().pose[:3], hover.under_gripper[:3]) + abs(hover.block().rise) < 0.001
        hover.restart(dataclasses.replace(lens, width=1280, height=720))
        hover.finder.add(hover.expose(), hover.time)
        (line,) = hover.log
        assert "images of 848 x 480 px: the lens in hand_eye.yaml was measured at 1280 x 720 px" in line


@pytest.mark.parametrize("rig", ["lab", "boom"])
def test_a_camera_that_is_off_level_does_not_make_a_block_seem_tilted(rig):
    for seed in range(1000, 1003):
        with Hover(rig, seed, hand_eye_tilt_deg=1.5) as hover:
            hover.put(1, hover.under_gripper)
            hover.watch(5)
            assert hover.block().tilt == 0


def test_what_was_learnt_is_recalled_and_so_are_the_labels_of_an_older_saved_state():
    with Hover("lab") as hover:
        hover.finder.recall({"1": [0.004, 0.0, 0.0]})
        hover.finder.scales.assume(1, Scale(0.97, 0.001))
        learnt = json.loads(json.dumps(hover.finder.learnt()))
        hover.restart()
        hover.finder.recall(learnt)
    assert hover.finder.labels[1].estimate.tolist() == [0.004, 0, 0]
    assert hover.finder.scales.of(1) == pytest.approx((0.97, 0.001))


def test_one_hidden_edge_does_not_pass_for_an_offset_label():
    """Ever more of the top face is painted over from one end, as the gripper's palm would cover it."""
    with Hover("gantry") as hover:
        hover.put(1, hover.under_gripper)
        (marker,) = MarkerDetector("5X5_250").detect(hover.expose())
        left, top = marker.pixels.min(0).astype(int)
        height = int(np.ptp(marker.pixels[:, 1]))
        for rows in range(top - height, top - height // 3, 2):

            def cover(image, rows=rows):
                image.pixels[:rows, left - height :] = 30
                return image

            hover.restart()
            hover.watch(5, retouch=cover)
            assert hover.log == []
            assert hover.block().count == 5


@pytest.mark.parametrize(("rig", "error"), [("lab", 0.003), ("boom", 0.03), ("gantry", 0.01)])
def test_a_floor_at_another_height_shows_in_rise_while_the_scale_is_unknown(rig, error):
    with Hover(rig, floor_error=error) as hover:
        lift = floor_offset(hover.task.rig.plant, 0)
        hover.put(1, hover.under_gripper + (0, 0, lift, 0))
        hover.watch(4)
    assert hover.block().pose[2] == pytest.approx(hover.under_gripper[2])
    assert hover.block().rise == pytest.approx(lift, rel=0.3)


def seen_at(height, count=5, tilt=0.0):
    """A sighting of block 1 over open floor, with its top at this `height` (m)."""
    top = np.array([0.3, -0.5, height])
    return Sighting(1, top, np.array([1.0, 0, 0, 0]), 1e-7 * np.eye(3), count, np.zeros((4, 2)), tilt)


@pytest.mark.parametrize(("measured", "believed"), [(-0.3, 0), (0, 0), (0.3, 0), (0.5, 0.5), (0.9, 1), (1.1, 1)])
def test_a_block_is_put_onto_the_floor_or_a_stack_and_rise_keeps_the_difference(wall_task, measured, believed):
    """The numbers are the underside's height above the floor, in block heights."""
    height = wall_task.blocks[1].size[2]
    model = WorldModel(wall_task)
    model.see(Sightings(0.0, (seen_at((measured + 1) * height),)))
    (block,) = model.world.blocks
    assert block.pose[2] == pytest.approx((believed + 0.5) * height)
    assert block.rise == pytest.approx((measured - believed) * height)
    assert sum(part.size[2] for part in model.world.hidden) == pytest.approx(believed * height)


def test_a_glimpse_does_not_tip_a_level_block_but_a_steady_view_does(wall_task):
    height = wall_task.blocks[1].size[2]
    model = WorldModel(wall_task)
    levels = []
    for stamp, seen in enumerate([seen_at(height), seen_at(height, 2, tilt=0.2), seen_at(height, 3, tilt=0.2)]):
        model.see(Sightings(stamp, (seen,)))
        levels.append(model.world.blocks[0].level)
    assert levels == [True, True, False]


@pytest.mark.parametrize(("rig", "degrees"), [("lab", 6), ("boom", 2.5), ("gantry", 4.5)])
def test_a_tilt_is_proven_and_never_overstated(rig, degrees):
    """The block first lies level, which shows that the camera is."""
    tilt = math.radians(degrees)
    with Hover(rig) as hover:
        for heading in np.arange(5) * math.tau / 5:
            hover.restart()
            hover.put(1, hover.under_gripper)
            hover.watch(3)
            hover.put(1, hover.under_gripper, tilt, heading)
            hover.watch(8)
            assert not hover.block().level
            assert hover.task.rig.tolerance.yaw < hover.block().tilt <= tilt


@pytest.mark.parametrize("rig", ["lab", "boom"])
def test_a_covered_sliver_of_the_markers_border_neither_moves_nor_tilts_the_block(rig):
    """A held block covers that of the block below it in this way."""
    with Hover(rig) as hover:
        hover.put(1, hover.under_gripper)
        (marker,) = MarkerDetector("5X5_250").detect(hover.expose())
        top = round(marker.pixels[:, 1].min())
        hover.watch(3)
        for rows in range(1, 7):

            def cover(image, rows=rows):
                image.pixels[top - 10 : top + rows] = 120
                return image

            hover.watch(3, retouch=cover)
            assert hover.block().tilt == 0
            assert math.dist(hover.block().pose[:3], hover.under_gripper[:3]) < hover.task.rig.tolerance.position / 3
        assert hover.log == ["Ignoring a marker while its border is partly covered."]


def test_a_swinging_camera_proves_no_tilt_before_the_imus_are_zeroed():
    with Hover("boom") as hover:
        hover.put(1, hover.under_gripper)
        hover.watch(4, zeroed=False, swing_error=math.radians(2))
    assert hover.block().level
    assert hover.block().tilt == 0


def test_two_tilted_images_prove_nothing():
    pose_filter = PoseFilter()
    tilts = []
    for index, tilt in enumerate([0.1, 0.1, 0, 0, 0, 0, 0.1, 0.1, 0.1]):
        seen = Sighting(1, np.zeros(3), np.array([1.0, 0, 0, 0]), 1e-7 * np.eye(3), 1, np.zeros((4, 2)), tilt)
        tilts.append(pose_filter.update(Sightings(index * IMAGE_PERIOD, (seen,))).markers[0].tilt)
    assert tilts == [0] * 8 + [0.1]


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("held", [1, 77], ids=["listed", "unlisted"])
def test_a_block_between_the_fingers_is_named_before_the_imus_are_zeroed(rig, held):
    with Hover(rig, ids=(1, 77), listed=(1,)) as hover:
        unzeroed = {"zeroed": False, "swing_error": math.radians(1)}
        hover.put(held, hover.grip)
        assert hover.watch(1, **unzeroed).between_fingers == (held,)
        in_front = compose(hover.grip, np.array([-1.05 * hover.size[0], 0, 0, 0]))
        for elsewhere in (hover.under_gripper, in_front):
            hover.put(held, elsewhere)
            assert hover.watch(1, **unzeroed).between_fingers == ()
