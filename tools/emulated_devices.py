"""A dora node that puts emulated IMUs and a gripper at the paths in the devices file, fed by the simulator."""

import time
from collections import deque
from pathlib import Path

import emulators

from cranestack.files.devices import load_devices
from cranestack.geometry import Array
from cranestack.messages import TrueMotion
from cranestack.perception.imu_samples import READINGS, TIME, Sample
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.simulation.imu import SimulatedImus

DELAY = 0.012
"""s. The simulator's samples come in batches, so the registers trail it."""


class FedImu:
    """An emulated IMU at `path` that plays simulated samples as their times come. It is dead until it has some."""

    def __init__(self, path: str) -> None:
        self._samples: deque[Sample] = deque()
        self._device = emulators.Adis16460()
        self._device.reading = self._reading
        self._device.clock = time.monotonic
        self._device.broken = "dead"
        Path(path).symlink_to(self._device.path)

    def feed(self, samples: Array) -> None:
        """Queues the rows of an `ImuSamples`."""
        self._samples.extend(samples.tolist())
        self._device.broken = None

    def _reading(self) -> list[float]:
        samples = self._samples
        while len(samples) > 1 and samples[1][TIME] < time.monotonic() - DELAY:
            samples.popleft()
        return samples[0][READINGS]


class EmulatedDevices(Stage):
    """Stands in for the hardware behind the real IMU and gripper nodes. It turns `true_motion` into IMU registers."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        devices = load_devices(context.project / context.setting("DEVICES"))
        self._sensors = SimulatedImus(context.task.rig, context.seed)
        self._upper = FedImu(devices.imus.upper)
        self._lower = FedImu(devices.imus.lower)
        self._gripper = emulators.Robotiq()
        Path(devices.gripper.port).symlink_to(self._gripper.path)

    def on_true_motion(self, motion: TrueMotion) -> None:
        samples = self._sensors.measure(motion)
        self._upper.feed(samples.upper)
        self._lower.feed(samples.lower)


if __name__ == "__main__":
    run(EmulatedDevices)
