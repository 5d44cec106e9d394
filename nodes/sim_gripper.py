"""The gripper of the simulated rig. Until it gets a command it leaves the fingers as they are."""

from cranestack.messages import GripperCommand, TrueScene
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage
from cranestack.simulation.gripper import SimulatedGripper

MAX_COMMAND_AGE = 0.3
"""s. An older command is ignored."""


class SimGripper(Stage):
    """Passes the command in force to the simulator as `finger_drive`, and reports the fingers as `gripper_state`."""

    nap = 0.036

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._gripper = SimulatedGripper(context.task.rig.gripper)
        self._scene: TrueScene | None = None
        """The newest ground truth; None while the gripper is out, when it neither obeys nor reports."""

    def on_true_scene(self, scene: TrueScene) -> None:
        self._scene = None if "gripper" in scene.faults else scene

    def on_gripper_command(self, command: GripperCommand) -> None:
        if self._scene is not None and self.context.now - command.stamp < MAX_COMMAND_AGE:
            self._gripper.obey(command, self.context.now)
            self.context.send("finger_drive", self._gripper.command or command)

    def on_tick(self) -> None:
        if self._scene is not None:
            self.context.send("gripper_state", self._gripper.state(self._scene))


if __name__ == "__main__":
    run(SimGripper)
