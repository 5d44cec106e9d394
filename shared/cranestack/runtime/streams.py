"""Every stream of the graph, declared once. The message classes give the layout, units and frames."""

from dataclasses import dataclass

from cranestack import messages


@dataclass(frozen=True)
class Stream:
    """`rate` is in Hz. `truth` marks ground truth, which no operator may read."""

    message: type[messages.Message]
    rate: float | None
    truth: bool = False


STREAMS = {
    "image": Stream(messages.Image, 15),
    "imu": Stream(messages.ImuSamples, 100),
    "joint_state": Stream(messages.JointState, 100),
    "gripper_state": Stream(messages.GripperState, 25),
    "passive_state": Stream(messages.PassiveState, 100),
    "sightings": Stream(messages.Sightings, 15),
    "estimates": Stream(messages.Sightings, 15),
    "world": Stream(messages.World, 15),
    "job": Stream(messages.Job, 20),
    "move": Stream(messages.Move, None),
    "gripper_command": Stream(messages.GripperCommand, None),
    "path": Stream(messages.Path, None),
    "plan": Stream(messages.Plan, 1 / 0.03),
    "tracking": Stream(messages.Tracking, 1 / 0.03),
    "guard": Stream(messages.GuardState, 1 / 0.03),
    "done": Stream(messages.Done, None),
    "finger_drive": Stream(messages.GripperCommand, None),
    "true_motion": Stream(messages.TrueMotion, 100, truth=True),
    "true_scene": Stream(messages.TrueScene, 1 / 0.03, truth=True),
}
