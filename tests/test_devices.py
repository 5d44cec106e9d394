"""Each real driver, through its real library, against an emulated device."""

import contextlib
import dataclasses
import itertools
import json
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import cv2
import emulators
import numpy as np
import pyrealsense2 as rs
import pytest
from conftest import EXAMPLES
from device_rig import free_port

from cranestack import resources
from cranestack.cli import doctor
from cranestack.devices import adis16460, feed, realsense, robotiq
from cranestack.devices.adis16460 import LOWER, decode_burst
from cranestack.devices.camera import open_camera
from cranestack.devices.robotiq import Robotiq
from cranestack.errors import DeviceError, InputError, SetupError
from cranestack.files.devices import GripperDevice, ImuDevices, load_devices
from cranestack.geometry import rotation_from_quaternion
from cranestack.link.addresses import enabled
from cranestack.messages import Depth, GripperCommand
from cranestack.perception.markers import camera_matrix
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep

PATIENCE = 120
"""s. A wait that only ends a test which has failed anyway."""

READ_IMUS = """
import itertools, json, sys
from cranestack.devices.adis16460 import ImuPair
from cranestack.files.devices import ImuDevices
pair = ImuPair(ImuDevices(upper=sys.argv[1], lower=sys.argv[2], sync=sys.argv[3]), lambda text: None)
print(json.dumps([list(itertools.islice(pair.samples(), 40)), pair.dropped]))
"""


def camera_images(folder, text):
    """The images of the camera that a devices file describes with this `text`."""
    (folder / "devices.yaml").write_text(f"version: 1\ncamera: {text}")
    return open_camera(load_devices(folder / "devices.yaml").camera)()


def test_a_real_burst_decodes():
    values = decode_burst(bytes.fromhex("0000 FFFB 001B FFF1 0016 0064 0FBB 0059 0000 05A2"))
    assert np.degrees(values[:3]) == pytest.approx([-0.025, 0.135, -0.075])
    assert np.array(values[3:]) / 9.80665e-3 == pytest.approx([5.5, 25, 1006.75])


@pytest.mark.parametrize(
    ("burst", "cause"),
    [("00" * 20, "all zeros"), ("00" * 19 + "01", "checksum"), ("0020" + "00" * 17 + "20", "self-test")],
)
def test_a_bad_burst_is_refused(burst, cause):
    with pytest.raises(DeviceError, match=cause):
        decode_burst(bytes.fromhex(burst))


def read_imus(folder, upper, lower, sync):
    """Runs the driver on two emulators, in a process of its own because spidev must be diverted as it loads."""
    environment = os.environ | {"LD_PRELOAD": str(emulators.spi_library(folder))}
    command = [sys.executable, "-c", READ_IMUS, upper.path, lower.path, sync]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE, check=False)


@pytest.mark.parametrize(
    ("sync", "broken", "msc_ctrl", "dec_rate"), [("internal", None, 0xC1, 3), ("shared", "noisy", 0xC5, 0)]
)
def test_the_imu_driver_through_spidev(tmp_path, sync, broken, msc_ctrl, dec_rate):
    upper = emulators.Adis16460()
    lower = emulators.Adis16460()
    lower.reading = lambda: [0.5, -1.0, 0.25, 1, -2, 9]
    lower.broken = broken
    samples, dropped = json.loads(read_imus(tmp_path, upper, lower, sync).stdout)
    assert len(samples) == 40
    assert len({unit for unit, _ in samples}) == 2
    for unit, (_, *readings) in samples:
        device = lower if unit == LOWER else upper
        assert readings == pytest.approx(device.reading(), abs=0.01)
    assert list(dropped) == ([f"{lower.path}: wrong checksum"] if broken else [])
    for device in (upper, lower):
        assert device.registers[device.MSC_CTRL] == msc_ctrl
        assert device.registers[device.DEC_RATE] == dec_rate
        assert not device.violations


class Bench:
    """Stands in for the modules `spidev` and `time`, with two emulated IMUs on a clock that only they advance."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.imus = {"upper": emulators.Adis16460(), "lower": emulators.Adis16460()}
        for imu in self.imus.values():
            imu.clock = self.monotonic
            imu.close()
        monkeypatch.setattr(adis16460, "time", self)
        monkeypatch.setattr(adis16460, "require", lambda module, extra: self)
        self.pair = adis16460.ImuPair(ImuDevices(upper="upper", lower="lower", sync="shared"), lambda text: None)

    def monotonic(self):
        return self.now

    def sleep(self, duration):
        self.now += duration

    def SpiDev(self):
        def transfer(request, clock, stall):
            reply = self.imus[bus.path].transfer(bytes(request), clock, stall, bus.mode)
            self.now += 8 * len(request) / clock + stall / 1e6
            return reply

        bus = SimpleNamespace(xfer2=transfer, open_path=lambda path: setattr(bus, "path", path), close=lambda: None)
        return bus


@pytest.mark.parametrize("phase", np.arange(0, 0.002, 0.0001))
def test_the_imus_deliver_at_any_phase_of_a_shared_pulse(monkeypatch, phase):
    bench = Bench(monkeypatch)
    bench.now = phase
    samples = list(itertools.islice(bench.pair.samples(), 200))
    assert sum(sample.unit == LOWER for sample in samples) == pytest.approx(100, abs=1)
    assert bench.now < 0.21


def test_frozen_registers_do_not_pass_as_rest(monkeypatch):
    bench = Bench(monkeypatch)
    bench.imus["lower"].broken = "frozen"
    samples = []
    with pytest.raises(DeviceError, match="lower: no new sample, as without a SYNC pulse"):
        samples.extend(itertools.islice(bench.pair.samples(), 200))
    assert sum(sample.unit == LOWER for sample in samples) == 1


def test_a_dead_imu_is_named(tmp_path):
    lower = emulators.Adis16460()
    lower.broken = "dead"
    assert (
        f"{lower.path} gives the product id 0" in read_imus(tmp_path, emulators.Adis16460(), lower, "internal").stderr
    )


@pytest.fixture
def device():
    with contextlib.closing(emulators.Robotiq()) as emulator:
        yield emulator


def driver_of(device):
    return contextlib.closing(Robotiq(GripperDevice(port=device.path, force=1), stroke=0.085))


@pytest.fixture
def driver(device, monkeypatch):
    """It waits for each reply, however busy the computer is."""
    monkeypatch.setattr(robotiq, "_REPLY_TIME", PATIENCE)
    with driver_of(device) as patient_driver:
        yield patient_driver


def settle(driver, empty):
    """The state after enough polls for an activation or a whole stroke."""
    for _ in range(10):
        state = driver.poll(0.0, empty)
    return state


def test_the_gripper_is_activated_and_closed_with_the_manuals_frames(device, driver):
    assert settle(driver, empty=True).width == pytest.approx(0.085)
    device.obstacle = 130
    driver.obey(GripperCommand(0.0, id=1, width=0.0))
    state = settle(driver, empty=False)
    assert state.holding
    assert not state.moving
    assert state.width == pytest.approx(0.04, abs=3e-4)
    writes = [
        frame.hex().removeprefix("091003e8000306") for frame in device.frames if frame[1] == device.WRITE_REGISTERS
    ]
    assert writes == ["0000000000007330", "01000000000072e1", "090000ffffff4229"]
    assert device.frames[0].hex() == "090307d00003040e"


@pytest.mark.parametrize("width", [0.01, 0.04, 0.07, 0.085])
def test_the_width_follows_the_fingers_linkage(device, driver, width):
    """Each pad rides on a link that reaches 37 mm outwards and 44 mm forwards when open, and turns 0.795 rad."""
    settle(driver, empty=True)
    driver.obey(GripperCommand(0.0, id=1, width=width))
    state = settle(driver, empty=False)
    turn = 0.795 * (device.position - device.OPEN) / (device.CLOSED - device.OPEN)
    true_width = 0.085 - 2 * (0.037 - 0.037 * np.cos(turn) + 0.044 * np.sin(turn))
    assert (true_width, state.width) == pytest.approx((width, width), abs=3e-4)


def test_a_gripper_that_may_be_loaded_is_never_opened_or_activated(device, driver):
    device.action = device.ACTIVATE | device.GO
    device.stage = device.READY
    device.target = 255
    device.obstacle = 123
    device.position = device.obstacle
    assert settle(driver, empty=False).holding
    device.fault = 10
    with pytest.raises(DeviceError, match="undervoltage"):
        settle(driver, empty=False)
    assert all(frame[1] == device.READ_REGISTERS for frame in device.frames)


def test_a_silent_gripper_is_named_and_taken_back(device):
    """This driver has its real timeout. On a busy computer a reply may miss that, so it polls on, as its node does."""
    with driver_of(device) as driver:
        device.silent = True
        with pytest.raises(DeviceError, match="24 V"):
            driver.status()
        device.silent = False
        state = None
        for _ in range(1000):
            with contextlib.suppress(DeviceError):
                state = driver.poll(0.0, empty=True)
            if state is not None:
                break
    assert state.width == pytest.approx(0.085)


def test_a_realsense_recording_plays_with_its_intrinsics(tmp_path):
    emulators.record_camera(tmp_path / "a.db3", [np.full((480, 848, 3), 100, np.uint8)] * 15)
    with contextlib.closing(camera_images(tmp_path, "{source: a.db3, timeout: 60}")) as images:
        first, second = itertools.islice(images, 2)
    assert first.pixels.shape == (480, 848)
    assert (first.pixels == 100).all()
    assert first.focal.tolist() == [434.125, 433.0625]
    assert second.stamp > first.stamp

    # What the driver sends must mean to OpenCV what the camera's own intrinsics mean to librealsense.
    point = [0.15, 0.08, 0.2]
    camera = emulators.software_camera(848, 480)
    theirs = rs.rs2_project_point_to_pixel(camera.profile.as_video_stream_profile().get_intrinsics(), point)
    matrix = camera_matrix(first.focal, first.center)
    ours, _ = cv2.projectPoints(np.array([point]), np.zeros(3), np.zeros(3), matrix, first.distortion)
    assert ours.ravel() == pytest.approx(theirs, abs=0.05)


def test_a_realsense_gives_depth_with_its_own_unit_intrinsics_and_pose(tmp_path):
    counts = np.arange(480 * 848).reshape(480, 848).astype(np.uint16)
    emulators.record_camera(tmp_path / "a.db3", [np.full((480, 848, 3), 100, np.uint8)] * 10, counts)
    (tmp_path / "devices.yaml").write_text("{version: 1, camera: {source: a.db3, timeout: 60}}")
    source = open_camera(load_devices(tmp_path / "devices.yaml").camera, depth_stride=2)
    with contextlib.closing(source()) as messages:
        image, depth = next(pair for pair in itertools.pairwise(messages) if isinstance(pair[1], Depth))
    assert depth.stamp == image.stamp
    assert depth.unit == pytest.approx(1e-4)
    assert depth.pixels[10, 20] == counts[20, 40]
    assert depth.camera_focal.tolist() == image.focal.tolist()

    # A pixel must lead to the point that librealsense makes of it, in the colour camera's frame.
    camera = emulators.software_camera(848, 480)
    profile = emulators.add_depth_stream(camera)
    theirs = rs.rs2_deproject_pixel_to_point(profile.as_video_stream_profile().get_intrinsics(), [40, 20], 0.3)
    theirs = rs.rs2_transform_point_to_point(profile.get_extrinsics_to(camera.profile), theirs)
    ours = 0.3 * np.append(([20, 10] - depth.center) / depth.focal, 1)
    assert rotation_from_quaternion(depth.quaternion) @ ours + depth.position == pytest.approx(theirs, abs=1e-6)


def test_a_camera_without_depth_says_so_when_the_task_needs_it(tmp_path):
    emulators.record_camera(tmp_path / "a.db3", [np.zeros((480, 848, 3), np.uint8)] * 2)
    (tmp_path / "devices.yaml").write_text("{version: 1, camera: {source: a.db3}}")
    with pytest.raises(DeviceError, match="the task needs depth"):
        next(open_camera(load_devices(tmp_path / "devices.yaml").camera, depth_stride=2)())


def test_exposure_is_set_on_the_stereo_module():
    device, sensor, _ = emulators.software_camera(848, 480)
    for option, most in ((rs.option.exposure, 165_000), (rs.option.enable_auto_exposure, 1)):
        limits = rs.option_range()
        limits.min = 0
        limits.max = most
        limits.step = 1
        limits.default = most
        sensor.add_option(option, limits, True)
    realsense.set_exposure(rs, device, 0.008)
    assert sensor.get_option(rs.option.exposure) == 8000
    assert sensor.get_option(rs.option.enable_auto_exposure) == 0


def test_frames_that_stop_are_named_even_if_stop_hangs(tmp_path, monkeypatch):
    emulators.record_camera(tmp_path / "a.db3", [np.zeros((480, 848, 3), np.uint8)] * 3)
    release = threading.Event()

    class Stalled(rs.pipeline):
        def try_wait_for_frames(self, timeout):
            return False, None

        def stop(self):
            release.wait()
            super().stop()

    monkeypatch.setattr(rs, "pipeline", Stalled)
    monkeypatch.setattr(realsense, "_STOP_TIME", 0.1)
    with pytest.raises(DeviceError, match="no frame for 2 s"):
        next(camera_images(tmp_path, "{source: a.db3}"))
    release.set()


def test_a_video_file_is_a_camera(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "a.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 100, (160, 120))
    for level in (50, 150):
        video.write(np.full((120, 160, 3), level, np.uint8))
    video.release()
    (tmp_path / "camera.yaml").write_text("{version: 1, fx: 100, fy: 101, cx: 80, cy: 60}")
    images = camera_images(tmp_path, "{driver: opencv, source: a.avi, intrinsics: camera.yaml}")
    assert [next(images).pixels.mean() for _ in range(2)] == pytest.approx([50, 150], abs=3)
    with pytest.raises(DeviceError, match="no more frames"):
        next(images)


def test_a_device_that_fails_is_opened_again(monkeypatch):
    monkeypatch.setattr(feed, "RETRY_TIME", 0.01)
    attempts = itertools.count()
    lines = []
    delivered = threading.Event()

    def source():
        if next(attempts) < 3:
            raise DeviceError("unplugged")
        yield 7
        delivered.set()

    with contextlib.closing(feed.Feed("Camera", source, lines.append, keep=1)) as items:
        assert delivered.wait(PATIENCE)
        assert items.take() == [7]
    assert lines == ["Camera: unplugged. Trying again every second.", "Camera: back again."]


def test_a_missing_package_names_its_extra():
    with pytest.raises(SetupError, match=r"\[imu\]"):
        feed.require("no_such_driver", "imu")


def test_a_remote_clock_is_followed_through_jitter():
    clock = feed.WorkstationClock(remote=True)
    rng = np.random.default_rng(0)
    assert clock.offset is None
    for stamp in np.arange(0, 60, 0.05):
        our_time = 1234.5 + stamp * 1.00005  # 3 ms fast by the end
        delay = 0.0003 + rng.exponential(0.005)
        clock.hear(stamp, our_time + delay)
    assert clock.offset == pytest.approx(-1234.503, abs=0.001)


@pytest.mark.parametrize(
    ("settings", "moves"), [({}, True), ({"ENABLE": "no"}, False), ({"CONTROLLER": "192.0.2.1"}, False)]
)
def test_a_robot_needs_an_address_and_an_enable(settings, moves):
    assert enabled(SimpleNamespace(setting=settings.get)) == moves


def test_the_wildcard_is_no_controllers_address():
    with pytest.raises(InputError):
        enabled(SimpleNamespace(setting={"CONTROLLER": "0.0.0.0"}.get))


@pytest.mark.parametrize("enable", ["yes", "no"])
def test_without_the_enable_the_controller_gets_no_command(tmp_path, enable):
    graph = load_graph(EXAMPLES.parent / "dataflow.yml", {"CRANESTACK_RECORD": "none"})
    nodes = [dataclasses.replace(n, environment=n.environment | {"CRANESTACK_ENABLE": enable}) for n in graph.nodes]
    last = {}
    Lockstep(dataclasses.replace(graph, nodes=nodes), tmp_path, "a", lambda text: None, last.__setitem__).run(1.5)
    assert (last["joint_state"].command_age > 1) == (enable == "no")


def test_doctor_names_each_missing_device(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("CRANESTACK_STATE_PORT", str(free_port()))
    devices = (
        f"{{version: 1, camera: {{source: a.db3}}, imus: {{upper: {tmp_path}/a}}, gripper: {{port: {tmp_path}/b}}}}"
    )
    (tmp_path / "devices.yaml").write_text(devices)
    code, out, _ = cli("doctor", EXAMPLES / "one_block.yaml", "--devices", tmp_path / "devices.yaml", "--json")
    findings = json.loads(out)
    assert code == 1
    assert all(findings[name]["ok"] for name in ("toolchain", "rendering", "calibration"))
    assert not any(findings[name]["ok"] for name in ("camera", "imus", "gripper", "link"))
    assert "enable SPI" in findings["imus"]["text"]
    assert "dialout" in findings["gripper"]["text"]


def test_doctor_fails_a_gripper_that_answers_with_a_major_fault(monkeypatch):
    status = robotiq.Status(robotiq.Activation.RESET, False, robotiq.Contact.MOVING, fault=14, target=0, position=0)
    monkeypatch.setattr(Robotiq, "status", lambda self: status)
    with pytest.raises(DeviceError, match="overcurrent"):
        doctor._gripper(load_devices(resources.PROJECT / "devices.yaml"))


def test_a_typo_in_the_devices_file_is_refused_before_the_graph_starts(cli, tmp_path, monkeypatch):
    (tmp_path / "devices.yaml").write_text("{version: 1, gripper: {prot: /dev/null}}")
    monkeypatch.setenv("CRANESTACK_DEVICES", str(tmp_path / "devices.yaml"))
    graph = resources.PROJECT / "dataflow.hardware.yml"
    code, _, error = cli("run", EXAMPLES / "one_block.yaml", "--graph", graph, "--out", tmp_path / "run")
    assert code == 2 and "devices.yaml" in error and "prot" in error
    assert not (tmp_path / "run" / "dora").exists()
