"""Watches the measured joints, apart from the MPC, and says whether the crane may go on."""

from cranestack.guard.guard import Guard
from cranestack.messages import Job, JointState, PassiveState, Path, Tracking
from cranestack.model.machine import Machine
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Context, Stage


class GuardStage(Stage):
    """Its saved state is the number of stops so far."""

    modelled_delay = 0.001
    nap = 0.027
    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._guard = Guard(context.task, Machine(context.task.rig, context.calibration.pendulum))

    def start(self) -> None:
        self._guard.stops.count = self.context.restore() or 0

    def on_joint_state(self, state: JointState) -> None:
        self._guard.see_joints(state)

    def on_passive_state(self, state: PassiveState) -> None:
        self._guard.see_passive(state)

    def on_path(self, path: Path) -> None:
        self._guard.see_path(path)

    def on_job(self, job: Job) -> None:
        self._guard.see_job(job)

    def on_tracking(self, tracking: Tracking) -> None:
        self._guard.see_tracking(tracking)

    def on_tick(self) -> None:
        stops_before = self._guard.stops.count
        self.context.send("guard", self._guard.check(self.context.now))
        if self._guard.stops.count != stops_before:
            self.context.save(self._guard.stops.count, durable=False)


if __name__ == "__main__":
    run(GuardStage)
