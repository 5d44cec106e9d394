"""Stands where the joint controller and the physical world stand. Its exit code is the run's."""

from cranestack.job.check import check_task
from cranestack.messages import Disturbance, Done, GripperCommand, Job
from cranestack.runtime.dora_node import run
from cranestack.runtime.process import CONTROL_NICENESS
from cranestack.runtime.stage import Address, Context, Stage
from cranestack.simulation.events import check_stalls
from cranestack.simulation.rig import SimulatedRig

LOOPBACK = "127.0.0.1"
HIGHEST_PORT = 65535
SAVE_PERIOD = 0.15
"""s. A simulator that restarts goes back by about this much."""
TICKS_PER_SCENE = 3


class Simulator(Stage):
    """Speaks the joint controller's UDP link, and sends ground truth to the simulated sensors and the referee."""

    carries_exit_code = True
    niceness = CONTROL_NICENESS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        check_task(context.task, context.machine, context.project)
        self._rig = SimulatedRig(context.task, context.machine, context.seed, context.log)
        self._workstation = LOOPBACK, context.number("STATE_PORT", HIGHEST_PORT)
        context.listen((LOOPBACK, context.number("COMMAND_PORT", HIGHEST_PORT)))
        self._ticks = 0
        self._saved_at = 0.0

    def start(self) -> None:
        check_stalls(self.context.task, self.context.graph_text())
        self._rig.start(self.context.now, self.context.restore())

    def on_datagram(self, data: bytes, sender: Address) -> None:
        self._rig.receive(data, self.context.now)

    def on_finger_drive(self, command: GripperCommand) -> None:
        self._rig.plant.drive_fingers(command.width)

    def on_job(self, job: Job) -> None:
        self._rig.events.follow(job)
        self._rig.plant.judge.may_park = job.operator.parks

    def on_disturbance(self, disturbance: Disturbance) -> None:
        if disturbance.kind == "kill":
            self.context.kill(disturbance.target)
        else:
            self._rig.events.disturb(disturbance)

    def on_tick(self) -> None:
        context = self.context
        rig = self._rig
        rig.advance(context.now)
        motion = rig.motion()
        if motion is None:
            return
        for datagram in rig.state_datagrams(context.now):
            context.send_datagram(datagram, self._workstation)
        context.send("true_motion", motion)

        # A scene and a save both take time, so no tick has both.
        if self._ticks % TICKS_PER_SCENE == 0:
            context.send("true_scene", rig.scene())
        elif context.now > self._saved_at + SAVE_PERIOD:
            self._saved_at = context.now
            context.save(rig.snapshot(), durable=False)
        self._ticks += 1

        for stall in rig.events.take_stalls():
            context.stall(stall.node, stall.duration)

    def on_done(self, done: Done) -> None:
        self.context.finish(0 if done.success else 1)

    def input_closed(self, name: str) -> None:
        if name == "done":
            self.context.finish(1)

    def stop(self) -> None:
        self._rig.come_to_rest()
        self.context.save(self._rig.snapshot())


if __name__ == "__main__":
    run(Simulator)
