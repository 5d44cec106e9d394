"""Writes every stream that it is given to the run's folder. Nothing waits for it."""

import contextlib
from typing import Any

from cranestack.recording.recorder import Recorder, describe
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class RecorderStage(Stage):
    nap, niceness = 0.095, 10

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._mode, self._setup = context.recording_mode, (context.task, context.calibration)
        self._ticks = 0

    def start(self) -> None:
        self._recorder = Recorder(self.context.out / "recording", self.context.life, self.context.log)
        try:
            self._describe(missed=None)
        except OSError as error:
            self.context.log(f"Nothing is recorded, and the job goes on: {error}")
            self._mode = "none"

    def _describe(self, missed: dict[str, int] | None) -> None:
        context = self.context
        if self._mode != "none":
            facts = {"seed": context.seed, "lockstep": context.lockstep, "missed": missed}
            describe(context.out / "recording", *self._setup, context.graph_text(), facts)

    def on_any(self, stream: str, array: Any, metadata: dict[str, Any]) -> None:
        if self._mode == "all" or (self._mode == "no-images" and stream != "image"):
            self._recorder.add(stream, array, metadata, self.context.now)

    def on_tick(self) -> None:
        self._ticks += 1
        if self._ticks % 4 == 0:
            self._recorder.flush()

    def stop(self) -> None:
        if missed := self._recorder.close():
            self.context.log(f"The recorder missed: {', '.join(f'{n} of {stream}' for stream, n in missed.items())}")
        with contextlib.suppress(OSError):
            self._describe(missed)


if __name__ == "__main__":
    run(RecorderStage)
