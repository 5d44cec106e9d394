"""The simulated rig as the devices of dataflow.hardware.yml: a joint controller, two IMUs, a gripper and a camera.

The physics advances in ticks, but a driver may read an IMU's registers at any moment. So every device shows the
world as it was `HEAD_START` ago. To the graph, that is a rig whose commands take so much longer to arrive.
"""

import contextlib
import dataclasses
import functools
import multiprocessing
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Listener
from pathlib import Path

import emulators
import numpy as np
import yaml
from standalone_rig import OpenCamera, StandaloneRig

from cranestack import resources
from cranestack.messages import Image, ImuSamples
from cranestack.perception.imu_samples import READINGS, TIME, Sample

HEAD_START = 0.02
"""s."""
CAMERA_SOCKET = "camera.socket"
"""Beside the devices file. It stands for the USB cable: `emulated_driver.py` takes the camera's images from it."""

_LOOPBACK = "127.0.0.1"
_LARGEST_DATAGRAM = 2048
"""Bytes."""


class FedImu:
    """An emulated IMU at `path` that plays simulated samples as their times come. It is dead until it has some."""

    def __init__(self, path: Path, clock: Callable[[], float]) -> None:
        self._samples: deque[Sample] = deque()
        self._clock = clock
        self._device = emulators.Adis16460()
        self._device.reading = self._reading
        self._device.clock = clock
        self._device.broken = "dead"
        path.symlink_to(self._device.path)

    def feed(self, samples: list[Sample]) -> None:
        self._samples.extend(samples)
        self._device.broken = None

    def _reading(self) -> Sequence[float]:
        samples = self._samples
        shown_time = self._clock() - HEAD_START
        while len(samples) > 1 and samples[1][TIME] <= shown_time:
            samples.popleft()
        return samples[0][READINGS]


def play_imus(paths: list[Path], slowdown: int, batches: Connection) -> None:
    """The IMUs' process. In threads, their thousand transfers a second would keep interrupting the physics."""
    imus = [FedImu(path, lambda: time.monotonic() / slowdown) for path in paths]
    with contextlib.suppress(EOFError):
        while True:
            for imu, samples in zip(imus, batches.recv(), strict=True):
                imu.feed(samples)


class LinkedRobotiq(emulators.Robotiq):
    """An emulated 2F-85 whose fingers are the simulated ones. It begins unactivated, as after switching it on.

    Attributes:
        wanted_width: Where its motor drives the fingers (m). None until it has been told: the linkage locks itself.
    """

    _CLOSURES = (0.0, 0.559, 1.0)
    _OPENINGS = (1.0, 0.471, 0.0)
    """Shares of the stroke, from the 2F-85 of MuJoCo Menagerie: at 40 of 85 mm, the motor has gone 56 % of its way."""
    _STANDING_SPEED = 0.005
    """m/s."""
    _STALL_TIME = 0.06
    """s for which the fingers must stand before it says that they have stopped."""
    _TARGET_COUNTS = 3
    """Fingers that stop further from their target have met something."""

    def __init__(self, stroke: float) -> None:
        self.wanted_width: float | None = None
        self._stroke = stroke
        self._opening_at = np.polynomial.Polynomial.fit(self._CLOSURES, self._OPENINGS, 2)
        self._counts = np.arange(self.OPEN, self.CLOSED + 1)
        self._widths = stroke * self._opening_at((self._counts - self.OPEN) / (self.CLOSED - self.OPEN))
        self._activation_widths: list[float] = []
        self._now = 0.0
        self._moved_at = 0.0
        super().__init__()

    def feel(self, now: float, width: float, speed: float) -> None:
        """Takes the true state of the fingers (s, m and m/s)."""
        self._now = now
        self.position = int(self._counts[np.abs(self._widths - width).argmin()])
        if abs(speed) > self._STANDING_SPEED:
            self._moved_at = now

    def lose_power(self) -> None:
        """It forgets its activation and its command, and the fingers stay where they are."""
        self.stage = self.RESET
        self.action = 0

    def _begin_activation(self) -> None:
        self._activation_widths = [self._stroke, 0.0, self._stroke]
        self._drive_to(self._activation_widths.pop(0))

    def _activation_is_over(self) -> bool:
        if not self._is_standing():
            return False
        if self._activation_widths:
            self._drive_to(self._activation_widths.pop(0))
            return False
        return True

    def _move(self) -> int:
        end = min(max(self.target, self.OPEN), self.CLOSED)
        self._drive_to(max(0.0, float(self._widths[end - self.OPEN])))
        if not self._is_standing():
            return self._MOVING
        if abs(self.position - end) <= self._TARGET_COUNTS:
            return self._AT_TARGET
        return self._HOLDING if self.position < end else self._BLOCKED_OPENING

    def _drive_to(self, width: float) -> None:
        if width != self.wanted_width:
            self.wanted_width = width
            self._moved_at = self._now

    def _is_standing(self) -> bool:
        return self._now - self._moved_at > self._STALL_TIME


def plug_in_camera(path: Path) -> Callable[[Image], None]:
    """Offers the camera's images at the socket `path`, to the driver that connected last."""
    listener = Listener(str(path), "AF_UNIX")
    drivers: deque[Connection] = deque(maxlen=1)

    def accept() -> None:
        while True:
            drivers.append(listener.accept())

    def show(image: Image) -> None:
        with contextlib.suppress(IndexError, OSError):
            drivers[0].send(dataclasses.replace(image, stamp=image.stamp + HEAD_START))

    threading.Thread(target=accept, daemon=True).start()
    return show


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((_LOOPBACK, 0))
        return probe.getsockname()[1]


class DeviceFace:
    """Puts the devices into `folder`, with a devices file that differs from the shipped one only in their paths.

    Attributes:
        variables: What a graph needs in its environment to find the devices, and to move them.
        open_camera: For `StandaloneRig.run`.
    """

    def __init__(self, world: StandaloneRig, folder: Path) -> None:
        self._rig = world.rig
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((_LOOPBACK, 0))
        self._socket.setblocking(False)
        self._workstation = _LOOPBACK, free_port()
        self._unsent_states: deque[tuple[float, bytes]] = deque()
        self.open_camera: OpenCamera = functools.partial(plug_in_camera, folder / CAMERA_SOCKET)

        self.gripper = LinkedRobotiq(world.task.rig.gripper.stroke)
        (folder / "gripper").symlink_to(self.gripper.path)

        imu_paths = {name: folder / f"imu-{name}" for name in ("upper", "lower")}
        processes = multiprocessing.get_context("spawn")
        batches, self._imus = processes.Pipe(duplex=False)
        arguments = (list(imu_paths.values()), world.slowdown, batches)
        processes.Process(target=play_imus, args=arguments, daemon=True).start()

        devices = yaml.safe_load((resources.PROJECT / "devices.yaml").read_text())
        devices["imus"] |= {name: str(path) for name, path in imu_paths.items()}
        devices["gripper"]["port"] = str(folder / "gripper")
        (folder / "devices.yaml").write_text(yaml.safe_dump(devices))
        self.variables = {
            "CRANESTACK_DEVICES": str(folder / "devices.yaml"),
            "CRANESTACK_CONTROLLER": _LOOPBACK,
            "CRANESTACK_COMMAND_PORT": str(self._socket.getsockname()[1]),
            "CRANESTACK_STATE_PORT": str(self._workstation[1]),
            "CRANESTACK_ENABLE": "yes",
        }

    def take_commands(self, now: float) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                self._rig.receive(self._socket.recv(_LARGEST_DATAGRAM), now)
        if self.gripper.wanted_width is not None:
            self._rig.plant.drive_fingers(self.gripper.wanted_width)

    def show_motion(self, now: float, imus: ImuSamples) -> None:
        plant = self._rig.plant
        self.gripper.feel(plant.time, plant.finger_width(), plant.finger_speed())
        self._imus.send((imus.upper.tolist(), imus.lower.tolist()))
        due = self._rig.epoch + plant.time + HEAD_START
        self._unsent_states.extend((due, datagram) for datagram in self._rig.state_datagrams(now))
        while self._unsent_states and self._unsent_states[0][0] <= now:
            _, datagram = self._unsent_states.popleft()
            self._socket.sendto(datagram, self._workstation)

    def close(self) -> None:
        self._imus.close()
        self._socket.close()
        self.gripper.close()
