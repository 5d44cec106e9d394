"""A Robotiq 2F-85 over Modbus RTU. It activates the gripper only when the job says that it is empty."""

from cranestack.devices.robotiq import Robotiq
from cranestack.errors import DeviceError
from cranestack.files.devices import load_devices
from cranestack.link.addresses import enabled
from cranestack.messages import GripperCommand, Job
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

MAX_AGE = 0.3
EMPTY_PHASES = ("start", "search", "approach", "tour", "hold")


class Gripper(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = load_devices(context.project / context.setting("DEVICES")).gripper
        self._gripper, self._enabled = Robotiq(settings, context.task.rig.gripper.stroke), enabled(context)
        self._job: Job | None = None
        self._fault = ""

    def on_job(self, job: Job) -> None:
        self._job = job

    def on_gripper_command(self, command: GripperCommand) -> None:
        if self._may_move() and self.context.now - command.stamp < MAX_AGE:
            self._gripper.obey(command)

    def _may_move(self) -> bool:
        return self._enabled and not self.context.replayed

    def on_tick(self) -> None:
        context, job = self.context, self._job
        if job is None or context.now - job.stamp > MAX_AGE:
            job = None
        try:
            state = self._gripper.poll(
                context.now, bool(self._may_move() and job and job.held < 0 and job.phase in EMPTY_PHASES)
            )
        except DeviceError as error:
            if str(error) != self._fault and job and self._may_move():
                context.log(f"Gripper: {error}.")
                self._fault = str(error)
            return
        self._fault = ""
        if state:
            context.send("gripper_state", state)

    def stop(self) -> None:
        self._gripper.close()


if __name__ == "__main__":
    run(Gripper)
