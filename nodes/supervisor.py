"""With real devices: checks the task, reports progress, writes result.json and ends the graph with its exit code."""

import json
import math
from typing import Any

from cranestack.histogram import Histogram
from cranestack.job.check import check_task
from cranestack.job.verdict import note_stops, verdict
from cranestack.messages import Done, GuardState, Job, Tracking, World
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage, write_atomically

STOPPING_TIME = 2.0
"""After a failure, the MPC gets so long to bring the load to rest (s)."""


class Supervisor(Stage):
    """Takes the referee's place where there is no ground truth, and so judges the job by its own sensors."""

    carries_exit_code = True
    nap = 0.05
    niceness = 5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        check_task(context.task, context.machine, context.project)
        self._step_times = Histogram()
        self._job_ended = math.inf
        self._job: Job | None = None
        self._world: World | None = None
        self._tracking: Tracking | None = None
        self._stops: list[dict[str, Any]] = []

    def start(self) -> None:
        self._began = self.context.now

    def on_world(self, world: World) -> None:
        self._world = world

    def on_tracking(self, tracking: Tracking) -> None:
        self._tracking = tracking
        if tracking.solved:
            self._step_times.add(tracking.step_time)

    def on_guard(self, state: GuardState) -> None:
        note_stops(self._stops, state, self._began)

    def on_job(self, job: Job) -> None:
        previous = self._job
        self._job = job
        if job.outcome == "done":
            self._conclude(failure="")
        elif job.outcome == "failed":
            self._job_ended = min(self._job_ended, self.context.now)
            if self.context.now > self._job_ended + STOPPING_TIME:
                self._conclude(job.reason)
        elif previous is None or (previous.phase, previous.block) != (job.phase, job.block):
            block = f"block {job.block}: " if job.block >= 0 else ""
            self.context.log(f"{self.context.now - self._began:6.1f} s  {block}{job.phase}")

    def input_closed(self, name: str) -> None:
        self._conclude(f"the node that sends {name} has ended")

    def stop(self) -> None:
        if self.context.exit_code is None:
            self._conclude("the run was interrupted")

    def _conclude(self, failure: str) -> None:
        """Ends the run. `failure` says why the job did not finish, and is empty if it did."""
        context = self.context
        duration = context.now - self._began
        result = verdict(
            context.task, failure, duration, self._world, self._step_times, self._tracking, self._job, self._stops
        )
        reason = result["reason"] or ""
        context.log(f"Failed: {reason}" if reason else "Done.")
        context.send("done", Done(context.now, success=not reason, reason=reason))
        context.finish(1 if reason else 0)
        write_atomically(context.out / "result.json", json.dumps(result, indent=2).encode())


if __name__ == "__main__":
    run(Supervisor)
