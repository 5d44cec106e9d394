"""A dora node that puts emulated IMUs and a gripper at the paths in the devices file, fed by the simulator."""

import time
from collections import deque
from pathlib import Path

import emulators

from cranestack.files.devices import load_devices
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Stage
from cranestack.simulation.imu import SimulatedImus

DELAY = 0.012
"""s. The simulator's samples come in batches, so the registers trail it."""


class EmulatedDevices(Stage):
    def __init__(self, context):
        super().__init__(context)
        devices = load_devices(context.project / context.setting("DEVICES"))
        self._imus, self._rows = SimulatedImus(context.task.rig, context.seed), (deque(), deque())
        units = emulators.Adis16460(), emulators.Adis16460(), emulators.Robotiq()
        for unit, path in zip(units, (devices.imus.upper, devices.imus.lower, devices.gripper.port), strict=True):
            Path(path).symlink_to(unit.path)
        for unit, rows in zip(units, self._rows, strict=False):
            unit.reading, unit.broken = lambda rows=rows: self._reading(rows), "dead"
        self._units = units

    @staticmethod
    def _reading(rows):
        while len(rows) > 1 and rows[1][0] < time.monotonic() - DELAY:
            rows.popleft()
        return rows[0][1:]

    def on_true_motion(self, motion):
        samples = self._imus.measure(motion)
        for unit, rows, new in zip(self._units, self._rows, (samples.upper, samples.lower), strict=False):
            rows.extend(new.tolist())
            unit.broken = None


if __name__ == "__main__":
    run(EmulatedDevices)
