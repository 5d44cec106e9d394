"""Two ADIS16460s over SPI."""

import numpy as np

from cranestack.devices.adis16460 import LOWER, UPPER, ImuPair, UnitSample
from cranestack.devices.feed import Feed
from cranestack.files.devices import load_devices
from cranestack.geometry import Array
from cranestack.messages import ImuSamples
from cranestack.perception.imu_samples import SAMPLE_WIDTH, TIME
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context, Stage

KEPT_SAMPLES = 1000
"""One second of both IMUs' samples can wait for a late tick."""


class Imu(Stage):
    """Sends all new samples as `imu` at each tick, stamped on the workstation's clock."""

    replayable = False
    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        devices = load_devices(context.project / context.setting("DEVICES"))
        self._pair = ImuPair(devices.imus, context.log)

    def start(self) -> None:
        self._feed = Feed("IMUs", self._pair.samples, self.context.log, keep=KEPT_SAMPLES)

    def on_tick(self) -> None:
        taken = self._feed.take()
        offset = self.context.clock_offset
        if not taken or offset is None:
            return
        stamp = taken[-1].sample[TIME] + offset
        self.context.send("imu", ImuSamples(stamp, samples_of(UPPER, taken, offset), samples_of(LOWER, taken, offset)))

    def stop(self) -> None:
        self._feed.close()


def samples_of(unit: int, taken: list[UnitSample], clock_offset: float) -> Array:
    """One IMU's samples as rows, with `clock_offset` (s) added to their times."""
    samples = np.array([item.sample for item in taken if item.unit == unit]).reshape(-1, SAMPLE_WIDTH)
    samples[:, TIME] += clock_offset
    return samples


if __name__ == "__main__":
    run(Imu)
