"""Opens a bag for the replay node."""

from pathlib import Path

from cranestack.files.ros_names import load_ros_names
from cranestack.recording.player import Timeline
from cranestack.ros.bag import Bag
from cranestack.ros.bag_streams import BagStreams
from cranestack.runtime.context import Context


def bag_timeline(path: Path, streams: list[str], context: Context) -> Timeline:
    """The bag's `streams`, for the task's rig and with the names in the file that CRANESTACK_ROS gives, if any."""
    names_file = context.setting("ROS", default="")
    names = load_ros_names(context.project / names_file if names_file else None)
    sensors = BagStreams(Bag(path), context.machine, names, streams, context.log)
    return Timeline(sensors.play(), sensors.duration)
