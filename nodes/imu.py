"""Two ADIS16460s over SPI."""

import numpy as np

from cranestack.devices.adis16460 import ImuPair
from cranestack.devices.feed import Feed, WorkstationClock
from cranestack.files.devices import load_devices
from cranestack.messages import ImuSamples, Job
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class Imu(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._pair = ImuPair(load_devices(context.project / context.setting("DEVICES")).imus, context.log)
        self._clock = WorkstationClock(remote=context.setting("REMOTE", "no") == "yes")

    def start(self) -> None:
        self._feed = Feed("IMUs", self._pair.samples, self.context.log, keep=1000)

    def on_job(self, job: Job) -> None:
        self._clock.hear(job.stamp, self.context.now)

    def on_tick(self) -> None:
        samples, offset = self._feed.take(), self._clock.offset
        if samples and offset is not None:
            sides = (
                np.array([[row[0] + offset, *row[1:]] for unit, row in samples if unit == side]).reshape(-1, 7)
                for side in (0, 1)
            )
            self.context.send("imu", ImuSamples(samples[-1][1][0] + offset, *sides))

    def stop(self) -> None:
        self._feed.close()


if __name__ == "__main__":
    run(Imu)
