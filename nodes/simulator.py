"""Stands where the joint controller and the physical world stand. Its exit code is the run's."""

from cranestack.job.check import check_task
from cranestack.messages import Done, GripperCommand, Job
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Address, Context, Stage
from cranestack.simulation.events import check_stalls
from cranestack.simulation.rig import SimulatedRig

SAVE_PERIOD = 0.15


class Simulator(Stage):
    carries_exit_code = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        check_task(context.task, context.machine, context.project)
        self._rig = SimulatedRig(context.task, context.machine, context.seed, context.log)
        self._workstation = "127.0.0.1", context.number("STATE_PORT", 65535)
        context.listen(("127.0.0.1", context.number("COMMAND_PORT", 65535)))
        self._ticks, self._saved = 0, 0.0

    def start(self) -> None:
        check_stalls(self.context.task, self.context.graph_text())
        self._rig.start(self.context.now, self.context.restore())

    def on_datagram(self, data: bytes, sender: Address) -> None:
        self._rig.receive(data, self.context.now)

    def on_finger_drive(self, command: GripperCommand) -> None:
        self._rig.plant.drive_fingers(command.width)

    def on_job(self, job: Job) -> None:
        self._rig.events.follow(job)

    def on_tick(self) -> None:
        context, rig = self.context, self._rig
        rig.advance(context.now)
        if (motion := rig.motion()) is None:
            return
        for datagram in rig.state_datagrams(context.now):
            context.send_datagram(datagram, self._workstation)
        context.send("true_motion", motion)
        self._ticks += 1
        if self._ticks % 3 == 1:
            context.send("true_scene", rig.scene())
        elif context.now > self._saved + SAVE_PERIOD:
            self._saved = context.now
            context.save(rig.snapshot(), durable=False)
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
