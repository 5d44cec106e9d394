"""Whether a graph has the nodes that a task needs. A project that an earlier release made lacks the newer ones."""

from typing import NamedTuple

from cranestack.errors import InputError
from cranestack.files.task import Task
from cranestack.runtime.graph import Graph


class Need(NamedTuple):
    """A `stream` that some node must send and another must use, and the `purpose` for which the task needs it."""

    stream: str
    purpose: str


def needs(task: Task) -> list[Need]:
    """What `task` needs beyond the streams that every job has."""
    found = []
    if task.needs_range:
        purpose = "its unmarked blocks" if task.unmarked_ids else "its map"
        found.append(Need("scan" if task.rig.lidar else "depth", purpose))
    if task.unmarked_ids:
        found.append(Need("boxes", "its unmarked blocks"))
    if task.map:
        found.append(Need("site_map", "its map"))
    return found


def check_needs(task: Task, graph: Graph) -> None:
    """Raises `InputError`, with the remedy, if `graph` lacks a stream that `task` needs."""
    for stream, purpose in needs(task):
        if not any(stream in node.outputs for node in graph.nodes):
            lack = "no node sends it"
        elif not any(stream in node.inputs and node.outputs for node in graph.nodes):
            lack = "no stage takes it"
        else:
            continue
        raise InputError(
            f"{graph.path}: {task.place.file.name} needs the stream {stream} for {purpose}, but {lack}. Make a new "
            "project with `cranestack init DIR`, and take its graphs, nodes and operators; a real lidar needs a "
            "driver node of your own"
        )
