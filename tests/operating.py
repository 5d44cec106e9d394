"""An operator who follows a script in lock-step, and sends what the console would."""

import numpy as np

from cranestack.bench.trial import simulate
from cranestack.messages import Command, Controls, Disturbance
from cranestack.runtime.events import NO_KEY
from cranestack.simulation.truth import BlockColumn, SwingColumn

REPORT_PERIOD = 0.05
LONGEST_WAIT = 120.0
"""s of simulated time."""
RESTING_SPEED = 0.005
"""m/s."""


class Run:
    """A lock-step run that goes on only while a test waits. It keeps the newest message of each stream."""

    def __init__(self):
        self.newest = {}
        self.lockstep = None

    def observe(self, stream, message):
        self.newest[stream] = message

    def step(self):
        return self.lockstep.step()

    @property
    def now(self):
        return self.lockstep.now

    @property
    def job(self):
        return self.newest["job"]

    @property
    def grip(self):
        """Its true pose."""
        return self.newest["true_scene"].grip

    @property
    def swing(self):
        """The gripper's true lean (rad)."""
        return np.linalg.norm(self.newest["true_scene"].swing[SwingColumn.LEAN])

    def block(self, index=0):
        """Its true pose."""
        return self.newest["true_scene"].blocks[index, BlockColumn.POSE]

    def until(self, condition, limit=LONGEST_WAIT):
        end = self.now + limit
        while not ({"job", "tracking", "true_scene"} <= self.newest.keys() and condition()):
            assert self.step(), f"the run has ended: {self.job}"
            assert self.now < end, f"it never came about: {self.job}"

    def wait(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now >= end, seconds + 1)

    def until_in_mid_carry(self):
        self.until(lambda: self.job.phase == "carry" and self.newest["tracking"].progress > 0.3)
        self.until(lambda: self.newest["tracking"].speed > 20 * RESTING_SPEED)

    def stands_for(self, seconds):
        """Whether the grip stays within two millimetres meanwhile."""
        before = self.grip
        furthest = 0.0
        for _ in range(round(seconds / REPORT_PERIOD)):
            self.wait(REPORT_PERIOD)
            furthest = max(furthest, np.linalg.norm((self.grip - before)[:3]))
        return furthest < 0.002


class Operator(Run):
    """`jog`, `goal` and `go` are what is held. While `is_present` is off nothing is sent, and while `is_frozen` is on
    the page answers no new picture."""

    def __init__(self):
        super().__init__()
        self.jog = [0, 0, 0, 0]
        self.goal = []
        self.go = False
        self.is_present = True
        self.is_frozen = False
        self._reported = 0.0
        self._held_at = 0.0

    def step(self):
        if self.is_present and self.now >= self._reported + REPORT_PERIOD:
            self._reported = self.now
            self._held_at = self._held_at if self.is_frozen else self.now
            held = np.array(self.jog, float), np.array(self.goal, float), self.go
            self.send("controls", Controls(self.now, self._held_at, *held))
        return super().step()

    def send(self, stream, message):
        self.lockstep.publish("console", stream, message, NO_KEY, self.now)

    def command(self, verb, value=0.0, age=0.0):
        """Returns why it was refused."""
        self.until(lambda: True)
        id = self.job.operator.command + 1
        self.send("command", Command(self.now - age, id, verb, value))
        self.until(lambda: self.job.operator.command == id, limit=1)
        return self.job.operator.refusal

    def disturb(self, kind, *values, target=""):
        self.send("disturbance", Disturbance(self.now, kind, np.array(values), target))

    def until_mode(self, mode):
        self.until(lambda: self.job.operator.mode == mode)

    def until_driving(self, state):
        self.until(lambda: self.job.operator.driving == state)


def operate(task, script, seed=0, finish=True):
    """The result of `task`, with an operator who follows `script`. Without `finish` the run ends with the script."""
    operator = Operator()

    def drive(lockstep):
        operator.lockstep = lockstep
        script(operator)
        end = operator.now + (10 * LONGEST_WAIT if finish else 0)
        while operator.now < end and operator.step():
            pass
        lockstep.run(until=0)

    return simulate(task, seed, operator.observe, drive)
