"""Reports progress, scores the run from ground truth, writes result.json and result.png, and ends the graph."""

import dataclasses
import json
import math
from contextlib import closing
from typing import Any

from cranestack.errors import SetupError
from cranestack.messages import Done, GuardState, Job, Path, Tracking, TrueScene
from cranestack.runtime.codec import from_plain, to_plain
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage, write_atomically
from cranestack.simulation.picture import Onlooker
from cranestack.simulation.score import Scorer, Tally, summary

SHORTEST_SETTLING = 0.3
"""s. The wait after a job that is done, if the blocks are at rest."""
LONGEST_SETTLING = 3.0
"""s. The wait after a job that has failed, or for blocks that are still moving."""
SILENCE = 60.0
"""s without a word from the sequencer or the simulator, after which the run is ended."""
SAVE_PERIOD = 1.0
"""s."""


class Referee(Stage):
    """Watches a simulated run from outside the control loop, and sends `done` when it is over."""

    nap = 0.095
    niceness = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._scorer = Scorer(context.task, context.machine, context.seed, hears_paths="path" in context.inputs)
        self._job_ended_at = math.inf
        self._done: Done | None = None

    def start(self) -> None:
        self._heard_at = dict.fromkeys(("sequencer", "simulator"), self.context.now)
        self._saved_at = self.context.now
        saved = self.context.restore()
        if not saved:
            return
        self._scorer.tally = Tally(**saved["tally"])
        if saved["done"] and (self.context.out / "result.json").exists():
            self._end(from_plain(Done, saved["done"]))

    def on_true_scene(self, scene: TrueScene) -> None:
        self._heard_at["simulator"] = self.context.now
        self._scorer.watch(scene)

    def on_tracking(self, tracking: Tracking) -> None:
        self._scorer.track(tracking)

    def on_path(self, path: Path) -> None:
        self._scorer.see_path(path)

    def on_guard(self, state: GuardState) -> None:
        self._scorer.see_guard(state)

    def on_job(self, job: Job) -> None:
        self._heard_at["sequencer"] = self.context.now
        previous = self._scorer.job
        self._scorer.job = job
        if job.outcome != "running":
            self._job_ended_at = min(self._job_ended_at, self.context.now)
        elif previous is None or (previous.phase, previous.block) != (job.phase, job.block):
            self._announce_phase(job)

    def on_tick(self) -> None:
        now = self.context.now
        job = self._scorer.job
        silent = [node for node, heard_at in self._heard_at.items() if now > heard_at + SILENCE]
        if job is not None and now > self._job_ended_at + self._settling_time(job):
            self._conclude(job.reason if job.outcome == "failed" else "")
        elif silent:
            self._conclude(f"the {silent[0]} has been silent for {SILENCE:.0f} s")
        elif now > self._saved_at + SAVE_PERIOD:
            self._saved_at = now
            self._save()

    def input_closed(self, name: str) -> None:
        self._conclude(f"the node that sends {name} has ended")

    def stop(self) -> None:
        if self._done is None:
            self._conclude("the run was interrupted")

    def _announce_phase(self, job: Job) -> None:
        scene = self._scorer.scene
        time = scene.time if scene else 0.0
        block = f"block {job.block}: " if job.block >= 0 else ""
        self.context.log(f"{time:6.1f} s  {block}{job.phase}")

    def _settling_time(self, job: Job) -> float:
        if job.outcome == "done" and self._scorer.at_rest:
            return SHORTEST_SETTLING
        return LONGEST_SETTLING

    def _conclude(self, failure: str) -> None:
        """Ends the run. `failure` is why the job did not finish; empty if it did."""
        result = self._scorer.result(failure)
        result["seed"] = self.context.seed
        if self._scorer.scene is not None:
            self._write_picture(self._scorer.scene)
        self._write_result(result)
        self._end(Done(self.context.now, result["success"], result["reason"] or ""))

    def _write_picture(self, scene: TrueScene) -> None:
        context = self.context
        try:
            with closing(Onlooker(context.task, context.machine, context.seed)) as onlooker:
                write_atomically(context.out / "result.png", onlooker.png(scene.qpos))
        except (OSError, SetupError) as error:
            context.log(f"There is no picture: {error}")

    def _write_result(self, result: dict[str, Any]) -> None:
        try:
            write_atomically(self.context.out / "result.json", json.dumps(result, indent=2).encode())
            last_line = f"The result and its picture are in {self.context.out}"
        except OSError as error:
            last_line = f"The result cannot be written: {error}"
        self.context.log("\n".join([*summary(result), last_line]))

    def _end(self, done: Done) -> None:
        self._done = done
        self._save()
        self.context.send("done", done)
        self.context.finish()

    def _save(self) -> None:
        done = None if self._done is None else to_plain(self._done)
        self.context.save({"tally": dataclasses.asdict(self._scorer.tally), "done": done}, durable=False)


if __name__ == "__main__":
    run(Referee)
