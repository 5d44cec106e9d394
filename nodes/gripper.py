"""A Robotiq 2F-85 over Modbus RTU. It activates the gripper only when the job says that it is empty."""

from cranestack.devices.robotiq import Robotiq
from cranestack.errors import DeviceError
from cranestack.files.devices import load_devices
from cranestack.link.addresses import enabled
from cranestack.messages import MAX_GRIPPER_ORDER_AGE, GripperCommand, Job
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

INSPECTION_TIME = 3.0
"""s. A gripper that has just been switched on waits for the camera to show it empty, and that is no fault."""
EMPTY_PHASES = ("start", "search", "approach", "tour", "hold")
"""The job's phases in which nothing can be between the fingers, unless it says that it holds a block."""


class Gripper(Stage):
    """Carries out each `gripper_command`, and sends `gripper_state` at each tick. Without the enable it only reads."""

    replayable = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        settings = load_devices(context.project / context.setting("DEVICES")).gripper
        self._gripper = Robotiq(settings, context.task.rig.gripper.stroke)
        self._enabled = enabled(context)
        self._job: Job | None = None
        self._logged_fault = ""
        self._inspected_since = 0.0

    def on_job(self, job: Job) -> None:
        if self._job is None or self._job.phase != "inspect":
            self._inspected_since = job.stamp
        self._job = job

    def on_gripper_command(self, command: GripperCommand) -> None:
        if self._may_move() and self.context.now - command.stamp < MAX_GRIPPER_ORDER_AGE:
            self._gripper.obey(command)

    def on_tick(self) -> None:
        job = self._job_in_charge()
        is_empty = job is not None and job.held < 0 and job.phase in EMPTY_PHASES
        try:
            state = self._gripper.poll(self.context.now, is_empty)
        except DeviceError as error:
            if job is not None and not self._is_being_inspected(job) and str(error) != self._logged_fault:
                self.context.log(f"Gripper: {error}.")
                self._logged_fault = str(error)
            return
        self._logged_fault = ""
        if state is not None:
            self.context.send("gripper_state", state)

    def stop(self) -> None:
        self._gripper.close()

    def _is_being_inspected(self, job: Job) -> bool:
        return job.phase == "inspect" and job.stamp - self._inspected_since < INSPECTION_TIME

    def _may_move(self) -> bool:
        return self._enabled and not self.context.replayed

    def _job_in_charge(self) -> Job | None:
        """The job's state, if that is recent and the gripper may move."""
        if self._job is None or self.context.now - self._job.stamp > MAX_GRIPPER_ORDER_AGE or not self._may_move():
            return None
        return self._job


if __name__ == "__main__":
    run(Gripper)
