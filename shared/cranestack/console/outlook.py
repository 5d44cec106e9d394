"""How far the job has come, and how long the rest will take at the pace so far."""

from typing import NamedTuple

from cranestack.messages import Job

_SHARE_DONE = {"descend": 0.25, "grasp": 0.35, "carry": 0.4, "lower": 0.75, "release": 0.88, "retreat": 0.92}
"""About how much of a step lies behind the job as it enters each phase."""
_LEAST_EVIDENCE = 0.3
"""In steps. Before that there is no estimate."""
_LONGEST_GAP = 1.0
"""s between two messages, beyond which the job is not taken to have been working."""


class Prospect(NamedTuple):
    """Blocks `placed` of the `total` that are not skipped, the `share` of the work done, and the seconds left."""

    placed: int
    total: int
    share: float
    seconds_left: float | None


class Outlook:
    """Only working time counts: neither pauses and holds, nor the start-up and the first search."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._last: Job | None = None
        self._first_work: float | None = None
        self._working_time = 0.0
        self._seconds_a_step: float | None = None
        self._work = 0.0
        self._time_at_that_work = 0.0
        self.prospect = Prospect(0, steps, 0.0, None)

    def follow(self, job: Job) -> None:
        total = self._steps - len(job.skipped)
        # A recording of the first release has no step.
        placed = len(job.placed) if job.step < 0 else job.step - sum(step < job.step for step in job.skipped)
        work = min(total, placed + _SHARE_DONE.get(job.phase, 0.0))
        if self._first_work is None and job.phase not in ("inspect", "start", "search"):
            self._first_work = work
        is_working = job.operator.mode == "working" and not job.reason and job.outcome == "running"
        if self._last is not None and self._first_work is not None and is_working:
            self._working_time += min(max(job.stamp - self._last.stamp, 0.0), _LONGEST_GAP)
        self._last = job

        if work != self._work:
            self._work = work
            self._time_at_that_work = self._working_time
            if self._first_work is not None and work - self._first_work >= _LEAST_EVIDENCE:
                self._seconds_a_step = self._working_time / (work - self._first_work)
        self.prospect = Prospect(placed, total, work / total if total else 0.0, self._seconds_left(total - work))

    def _seconds_left(self, steps_left: float) -> float | None:
        """It counts down between two phases too, but by no more than the longest of them takes."""
        if self._seconds_a_step is None:
            return None
        since = min(self._working_time - self._time_at_that_work, _LEAST_EVIDENCE * self._seconds_a_step)
        return max(0.0, steps_left * self._seconds_a_step - since)
