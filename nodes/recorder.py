"""Writes every stream that it is given to the run's folder. Nothing waits for it."""

import contextlib
from typing import Any

from cranestack.recording.recorder import Recorder, describe
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.runtime.streams import BULK_STREAMS

_TICKS_PER_FLUSH = 4


class RecorderStage(Stage):
    """Takes its inputs as Arrow, through `on_any`, so that it decodes nothing and can record a user's own streams."""

    nap = 0.095
    niceness = 10

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._mode = context.recording_mode
        self._task = context.task
        self._calibration = context.calibration
        self._ticks = 0

    def start(self) -> None:
        self._folder = self.context.out / "recording"
        self._recorder = Recorder(self._folder, self.context.life, self.context.log)
        try:
            self._describe(missed=None)
        except OSError as error:
            self.context.log(f"Nothing is recorded, and the job goes on: {error}")
            self._mode = "none"

    def on_any(self, stream: str, array: Any, metadata: dict[str, Any]) -> None:
        if self._mode == "all" or (self._mode == "no-images" and stream not in BULK_STREAMS):
            self._recorder.add(stream, array, metadata, self.context.now)

    def on_tick(self) -> None:
        self._ticks += 1
        if self._ticks % _TICKS_PER_FLUSH == 0:
            self._recorder.flush()

    def stop(self) -> None:
        missed = self._recorder.close()
        if missed:
            counts = ", ".join(f"{count} of {stream}" for stream, count in missed.items())
            self.context.log(f"The recorder missed: {counts}")
        with contextlib.suppress(OSError):
            self._describe(missed)

    def _describe(self, missed: dict[str, int] | None) -> None:
        """Writes recording.json and the copies of the run's files. `missed` is None until the end."""
        if self._mode != "none":
            facts = {"seed": self.context.seed, "lockstep": self.context.lockstep, "missed": missed}
            describe(self._folder, self._task, self._calibration, self.context.graph_text(), facts)


if __name__ == "__main__":
    run(RecorderStage)
