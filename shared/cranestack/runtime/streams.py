"""Every stream of the bundled graphs, declared once. The message classes give the layout, units and frames.

A user's own stream is not declared here: see `Stage`.
"""

from dataclasses import dataclass

from cranestack import messages
from cranestack.runtime.bulk import BULK_LAYOUTS


@dataclass(frozen=True)
class Stream:
    """What travels under one name in a graph."""

    message: type[messages.Message]
    rate: float | None
    """In Hz; None for a stream that is sent when there is something to say."""
    truth: bool = False
    """Marks the simulator's ground truth, which no operator may read."""


_CONTROL_RATE = 1 / 0.03
"""In Hz: once in each 30 ms step of the MPC."""

STREAMS = {
    "image": Stream(messages.Image, 15),
    "depth": Stream(messages.Depth, 7.5),
    "scan": Stream(messages.Scan, 5),
    "imu": Stream(messages.ImuSamples, 100),
    "joint_state": Stream(messages.JointState, 100),
    "gripper_state": Stream(messages.GripperState, 25),
    "passive_state": Stream(messages.PassiveState, 100),
    "sightings": Stream(messages.Sightings, 15),
    "boxes": Stream(messages.Sightings, 7.5),
    "estimates": Stream(messages.Sightings, 15),
    "world": Stream(messages.World, 15),
    "site_map": Stream(messages.SiteMap, 7.5),
    "job": Stream(messages.Job, 20),
    "move": Stream(messages.Move, None),
    "gripper_command": Stream(messages.GripperCommand, None),
    "path": Stream(messages.Path, None),
    "plan": Stream(messages.Plan, _CONTROL_RATE),
    "tracking": Stream(messages.Tracking, _CONTROL_RATE),
    "guard": Stream(messages.GuardState, _CONTROL_RATE),
    "command": Stream(messages.Command, None),
    "controls": Stream(messages.Controls, None),
    "disturbance": Stream(messages.Disturbance, None),
    "done": Stream(messages.Done, None),
    "finger_drive": Stream(messages.GripperCommand, None),
    "true_motion": Stream(messages.TrueMotion, 100, truth=True),
    "true_scene": Stream(messages.TrueScene, _CONTROL_RATE, truth=True),
}

BULK_STREAMS = {
    name: BULK_LAYOUTS[stream.message] for name, stream in STREAMS.items() if stream.message in BULK_LAYOUTS
}
"""The layouts of the streams that count as images in a recording: they are large, and the first to be left out."""
