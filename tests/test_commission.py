"""`cranestack commission`, against the simulator's ground truth."""

import dataclasses
import json
import math
import shutil

import mujoco
import numpy as np
import pinocchio as pin
import pytest
import yaml
from conftest import long
from test_calibration import degrees_between, spoil_calibration

from cranestack import resources
from cranestack.api.commissioning import commission
from cranestack.bench.trial import example
from cranestack.calibrating import tour
from cranestack.calibrating.identification import identify_from
from cranestack.calibrating.marker_views import find_views
from cranestack.calibrating.output import write_folder
from cranestack.calibrating.tour_log import TourLog
from cranestack.errors import CommissioningError
from cranestack.files.calibration import read_calibration
from cranestack.model.machine import Machine
from cranestack.model.mujoco_spec import joint_addresses
from cranestack.planning.planner import Planner
from cranestack.recording.reader import Recording
from cranestack.simulation import imperfections
from cranestack.simulation.joint_sensors import Encoders
from cranestack.simulation.scene import CAMERA, build_model
from cranestack.simulation.weather import tilted_gravity

# The tests that share a tour go to one worker, so that it is driven once.
pytestmark = pytest.mark.xdist_group("commission")

SEED = 1002
HIDDEN_TILT = "lower IMU: turn about x of cardan_x"


def field_task(folder, rig, seed, factor=1, name="task.yaml"):
    """The example, with the errors of its profile times `factor`. The weather stays."""
    profile = yaml.safe_load((resources.RIGS / rig / "rig.yaml").read_text())["plant"]["field"]
    errors = {key: factor * size for key, size in profile.items() if key not in ("light", "wind", "gust")}
    task = example(f"field_{rig}") | {"simulation": {"plant": {"profile": "field", "machine_seed": seed, **errors}}}
    (folder / name).write_text(yaml.safe_dump(task))
    return folder / name


class Truth:
    """The simulated machine of a recording, beside the one that a calibration folder describes."""

    def __init__(self, recording, folder):
        self.task = recording.task
        self.seed = recording.facts["seed"]
        self.calibration = read_calibration(folder)
        rig = dataclasses.replace(self.task.rig, measured=self.calibration.machine)
        self.machine = Machine(rig, self.calibration.pendulum)
        self.model = build_model(self.task, self.machine, self.seed)
        self.model.opt.gravity = tilted_gravity(rig.plant, self.seed)
        self.data = mujoco.MjData(self.model)
        self.encoders = Encoders(self.machine.described, self.seed)

    def hang(self, encoders):
        """Poses the true machine at rest, and returns its passive angles."""
        machine = self.machine
        places, dofs = joint_addresses(self.model, machine.names)
        q = machine.hanging(encoders)
        for _ in range(20):
            q[machine.actuated] = encoders - self.encoders.error
            self.data.qpos[places] = q
            mujoco.mj_forward(self.model, self.data)
            self.encoders.strain(self.data.qfrc_bias[dofs[machine.actuated]], at_once=True)
            torque = (self.data.qfrc_passive - self.data.qfrc_bias)[dofs[machine.passive]]
            q[machine.passive] += np.linalg.solve(1.3 * machine.stiffness(q), torque)
        return q[machine.passive]

    def seen(self, point, q):
        """Where the calibration puts a true `point`, from its pixel and from its distance by apparent size."""
        camera = self.data.camera(CAMERA)
        x, y, depth = (point - camera.xpos) @ camera.xmat.reshape(3, 3) * (1, -1, -1)
        focal, center = imperfections.true_lens(self.task.rig, self.seed)
        hand_eye = self.calibration.hand_eye
        ray = (np.array([x, y]) / depth * focal + center - hand_eye.lens.center) / hand_eye.lens.focal
        in_camera = np.append(ray, 1) * depth * hand_eye.lens.focal[0] / focal[0]
        base_from_parent = self.machine.base_from_frame(q, self.machine.frame(hand_eye.parent))
        return (base_from_parent @ hand_eye.parent_from_sensor @ np.append(in_camera, 1))[:3]

    def worst_errors(self):
        """Over the landmarks: of a held block's top and of the grip (mm, sideways), and of the rest angles (mrad)."""
        machine = self.machine
        kinematics = Planner(machine).kinematics
        height = self.task.rig.blocks.size[2]
        errors = []
        for landmark in self.task.landmarks.values():
            for turn in (-1.5, 0, 1.5):
                yaw = machine.grip_pose(machine.home)[3] + turn
                encoders = kinematics.approach(np.array([*landmark.at[:2], height, yaw]))[machine.actuated]
                q = machine.join(encoders, self.hang(encoders))
                grip = self.data.body(machine.rig.gripper.frame).xpos
                top = grip + (0, 0, height / 2)
                sideways = [math.dist(self.seen(top, q)[:2], top[:2]), math.dist(machine.grip_pose(q)[:2], grip[:2])]
                errors.append([*sideways, np.abs(machine.hanging(encoders) - q).max()])
        return 1000 * np.max(errors, axis=0)

    def imu_frames(self, side):
        """The calibrated and the true one, in the base frame at home."""
        drawn = self.machine.described
        mount = getattr(self.calibration.imus, side)
        calibrated = drawn.base_from_frame(drawn.home, drawn.frame(mount.parent)) @ mount.parent_from_sensor
        return calibrated, drawn.base_from_frame(drawn.home, drawn.frame(getattr(drawn.rig.imus, f"{side}_frame")))


@pytest.fixture(scope="module")
def short_tour(tmp_path_factory):
    """The summary of half a tour on the lab rig, into a folder that holds the rig's own calibration."""
    folder = tmp_path_factory.mktemp("commission")
    task = field_task(folder, "lab", SEED, name="<script>.yaml")
    into = shutil.copytree(resources.PROJECT / "calibration" / "lab", folder / "mine")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tour, "_VIEWS", 8)
        summary = commission(task, into, SEED, out=folder / "run")
    return summary, into, Recording(folder / "run")


@pytest.fixture(scope="module")
def views(short_tour):
    *_, recording = short_tour
    return find_views(TourLog(recording))


def test_a_tour_finds_the_true_machine(short_tour):
    summary, into, recording = short_tour
    truth = Truth(recording, into)
    assert (truth.worst_errors() < [0.3, 0.4, 2]).all()
    assert truth.machine.model.gravity.linear == pytest.approx(truth.model.opt.gravity, abs=0.005)
    for side in ("upper", "lower"):
        assert degrees_between(*truth.imu_frames(side)) < 0.05
    for joint in truth.machine.actuated:
        assert truth.calibration.machine.joint(truth.machine.names[joint]).extra_lag == pytest.approx(0.04, abs=0.002)
    assert HIDDEN_TILT in summary["unobserved"]
    corners = summary["residuals"]["the markers' corners"]
    assert corners["after"] < 0.2 < 1 < corners["before"]
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_the_earlier_files_are_kept_and_the_report_stands_alone(short_tour):
    summary, into, _ = short_tour
    assert (into / "imus.1.yaml").read_text() == (resources.PROJECT / "calibration" / "lab" / "imus.yaml").read_text()
    assert "bias" not in (into / "imus.yaml").read_text()
    page = (into / "report.html").read_text()
    assert all(name in page for name in summary["parameters"])
    assert page.count("<svg") == len(summary["residuals"])
    assert "&lt;script&gt;.yaml" in page
    assert "<script" not in page
    assert "http://" not in page


def test_a_start_that_is_two_degrees_off_is_put_right_but_for_the_hidden_tilt(short_tour, views, tmp_path):
    recording = Recording(short_tour[2].run)
    start = shutil.copytree(resources.PROJECT / "calibration" / "lab", tmp_path / "start")
    spoil_calibration(start)
    recording.calibration = read_calibration(start)
    write_folder(tmp_path / "new", identify_from(TourLog(recording), views).files, {}, recording.task.rig)

    truth = Truth(recording, tmp_path / "new")
    assert degrees_between(*truth.imu_frames("upper")) < 0.2
    calibrated, true = truth.imu_frames("lower")
    _, *shown = np.degrees(pin.log3(calibrated[:3, :3] @ true[:3, :3].T))
    assert shown == pytest.approx([0, 0], abs=0.5)


def test_without_landmarks_and_drive_commands_it_says_what_stays_hidden(short_tour, views):
    recording = Recording(short_tour[2].run)
    block = recording.task.blocks[1]
    as_blocks = {id: dataclasses.replace(block, id=id, marker_size=0.04) for id in recording.task.landmarks}
    recording.task = dataclasses.replace(recording.task, blocks=recording.task.blocks | as_blocks, landmarks={})
    log = TourLog(recording)
    log.drive_commands = None
    found = identify_from(log, views)
    hidden = {each.parameter.name: each.parameter.hidden_by for each in found.findings if each.verdict == "unobserved"}
    assert "a1: zero" in hidden
    assert "version 2" in hidden["a1: extra lag"]
    assert "not tied to the site" in found.notes[0]


def test_a_landmark_that_is_not_where_it_is_listed_is_named(short_tour, views):
    recording = Recording(short_tour[2].run)
    landmarks = recording.task.landmarks
    landmarks[201] = dataclasses.replace(landmarks[201], at=(0.69, 0.04, 0.0))
    with pytest.raises(CommissioningError, match="misses landmark 201"):
        identify_from(TourLog(recording), views)


def test_the_single_steps_build_on_a_commissioned_folder(cli, short_tour, tmp_path):
    _, into, recording = short_tour
    folder = shutil.copytree(into, tmp_path / "mine")
    # The same tour, as if it had been driven with the new folder.
    shutil.copytree(recording.folder, tmp_path / "recording")
    shutil.copytree(into, tmp_path / "recording" / "setup", dirs_exist_ok=True)
    for step in ("hand-eye", "imus"):
        code, _, error = cli("calibrate", step, tmp_path, "--into", folder)
        assert code == 0, error
    before = read_calibration(into)
    after = read_calibration(folder)
    assert after.hand_eye.lens.focal == before.hand_eye.lens.focal
    assert degrees_between(after.hand_eye.parent_from_sensor, before.hand_eye.parent_from_sensor) < 0.5
    assert degrees_between(after.imus.upper.parent_from_sensor, before.imus.upper.parent_from_sensor) < 1


def test_files_that_a_job_would_refuse_are_not_written(short_tour, tmp_path):
    _, into, recording = short_tour
    files = {name: yaml.safe_load((into / name).read_text()) for name in ("hand_eye.yaml", "imus.yaml")}
    with pytest.raises(CommissioningError, match=r"no job would accept: machine\.yaml"):
        write_folder(tmp_path / "new", files | {"machine.yaml": {"downhill": [0.9, 0]}}, {}, recording.task.rig)
    assert not (tmp_path / "new").exists()


@pytest.mark.long
def test_a_failed_tour_changes_nothing(cli, tmp_path):
    task = example("field_lab") | {"settings": {"routine": {"patience": 1}}}
    task["simulation"] = {"events": [{"time": 0, "dropout": "imus", "duration": 100}]}
    (tmp_path / "task.yaml").write_text(yaml.safe_dump(task))
    into = shutil.copytree(resources.PROJECT / "calibration" / "lab", tmp_path / "mine")
    code, _, error = cli("commission", tmp_path / "task.yaml", "--into", into, "--lockstep", "--out", tmp_path / "run")
    assert code == 1
    assert "the tour failed" in error
    assert sorted(path.name for path in into.iterdir()) == ["hand_eye.yaml", "imus.yaml"]


def test_a_folder_that_cannot_be_written_is_refused_before_the_tour(cli, tmp_path):
    task = field_task(tmp_path, "lab", SEED)
    code, _, error = cli("commission", task, "--into", task / "mine", "--lockstep", "--out", tmp_path / "run")
    assert code == 2
    assert "cannot be written" in error
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("rig", "bounds"), [long("lab", [0.3, 0.4, 2]), long("boom", [4, 6, 2])])
def test_a_whole_tour_at_twice_the_profile(cli, tmp_path, rig, bounds):
    task = field_task(tmp_path, rig, 1003, factor=2)
    options = ["--into", tmp_path / "mine", "--out", tmp_path / "run", "--seed", 1003, "--lockstep", "--json"]
    code, printed, error = cli("commission", task, *options)
    assert code == 0, error
    assert json.loads(printed)["stops"] >= 15
    assert (Truth(Recording(tmp_path / "run"), tmp_path / "mine").worst_errors() < bounds).all()
