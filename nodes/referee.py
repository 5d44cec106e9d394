"""Reports progress, scores the run from ground truth, writes result.json and result.png, and ends the graph."""

import dataclasses
import json
import math

from cranestack.errors import SetupError
from cranestack.messages import Done, GuardState, Job, Path, Tracking, TrueScene
from cranestack.runtime.codec import from_plain, to_plain
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage, write_atomically
from cranestack.simulation.picture import Onlooker
from cranestack.simulation.score import Scorer, Tally, summary

SETTLING_TIME = 3.0
"""s. The longest wait, after the job, for the blocks to come to rest."""
SILENCE = 60.0
"""s without a word from the sequencer or the simulator, after which the run is ended."""


class Referee(Stage):
    nap, niceness = 0.095, 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._scorer = Scorer(context.task, context.machine, context.seed, hears_paths="path" in context.inputs)
        self._ended = math.inf
        self._done: Done | None = None

    def start(self) -> None:
        self._heard = dict.fromkeys(("sequencer", "simulator"), self.context.now)
        self._saved = self.context.now
        if saved := self.context.restore():
            self._scorer.tally = Tally(**saved["tally"])
            if saved["done"] and (self.context.out / "result.json").exists():
                self._end(from_plain(Done, saved["done"]))

    def on_true_scene(self, scene: TrueScene) -> None:
        self._heard["simulator"] = self.context.now
        self._scorer.watch(scene)

    def on_tracking(self, tracking: Tracking) -> None:
        self._scorer.track(tracking)

    def on_path(self, path: Path) -> None:
        self._scorer.see_path(path)

    def on_guard(self, state: GuardState) -> None:
        self._scorer.see_guard(state)

    def on_job(self, job: Job) -> None:
        before, self._scorer.job, scene = self._scorer.job, job, self._scorer.scene
        self._heard["sequencer"] = self.context.now
        if job.outcome != "running":
            self._ended = min(self._ended, self.context.now)
        elif before is None or (before.phase, before.block) != (job.phase, job.block):
            block = f"block {job.block}: " if job.block >= 0 else ""
            self.context.log(f"{scene.time if scene else 0:6.1f} s  {block}{job.phase}")

    def on_tick(self) -> None:
        now, job = self.context.now, self._scorer.job
        if job and now > self._ended + (0.3 if self._scorer.at_rest and job.outcome == "done" else SETTLING_TIME):
            self._conclude(job.reason if job.outcome == "failed" else "")
        elif silent := [name for name, time in self._heard.items() if now > time + SILENCE]:
            self._conclude(f"the {silent[0]} has been silent for {SILENCE:.0f} s")
        elif now > self._saved + 1:
            self._saved = now
            self._save()

    def input_closed(self, name: str) -> None:
        self._conclude(f"the node that sends {name} has ended")

    def stop(self) -> None:
        if self._done is None:
            self._conclude("the run was interrupted")

    def _conclude(self, failure: str) -> None:
        context, scene = self.context, self._scorer.scene
        result = self._scorer.result(failure)
        result["seed"] = context.seed
        try:
            if scene:
                onlooker = Onlooker(context.task, context.machine, context.seed)
                write_atomically(context.out / "result.png", onlooker.png(scene.qpos))
                onlooker.close()
        except (OSError, SetupError) as error:
            context.log(f"There is no picture: {error}")
        try:
            write_atomically(context.out / "result.json", json.dumps(result, indent=2).encode())
            context.log("\n".join([*summary(result), f"The result and its picture are in {context.out}"]))
        except OSError as error:
            context.log("\n".join([*summary(result), f"The result cannot be written: {error}"]))
        self._end(Done(context.now, result["success"], result["reason"] or ""))

    def _end(self, done: Done) -> None:
        self._done = done
        self._save()
        self.context.send("done", done)
        self.context.finish()

    def _save(self) -> None:
        state = {"tally": dataclasses.asdict(self._scorer.tally), "done": self._done and to_plain(self._done)}
        self.context.save(state, durable=False)


if __name__ == "__main__":
    run(Referee)
