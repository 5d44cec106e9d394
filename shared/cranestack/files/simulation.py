"""A task's `simulation`: the true state of the site and the faults to rehearse. The simulator alone acts on it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from cranestack.files.blocks import Block, require_block
from cranestack.files.document import Entry
from cranestack.files.keys import Angle, Located, file_keys, key, point_key, yaw_key
from cranestack.files.plant import PlantSettings
from cranestack.files.site import Obstacle
from cranestack.messages import Phase

_LASTING_KINDS = ("hide_block", "dropout", "packet_loss", "jitter", "stall", "misread", "range_fault", "intruder")
EVENT_KINDS = ("move_block", "push_deg", "slip", *_LASTING_KINDS)
"""The keys that say what happens in an event. Each event has exactly one."""


@dataclass(frozen=True, kw_only=True)
class Start(Located):
    """Where a block lies when the simulation begins."""

    at: tuple[float, ...] = point_key(length=2)
    """The x and y of the block's centre, in the base frame."""
    yaw: float = yaw_key()
    """The block's heading in the base frame."""


@dataclass(frozen=True, kw_only=True)
class Event(Located):
    """A disturbance or a fault, and when it happens."""

    time: float = key(low=0, high=1e5, unit="s")
    """It counts from the simulation's start or, given a `phase`, from when the job first enters that phase."""
    phase: Phase | None = None
    """The phase of the job from which `time` counts."""
    of_block: int | None = None
    """Waits until the job enters `phase` for the block with this id."""
    move_block: int | None = None
    """A force slides the block with this id by `by`, unless it is held."""
    by: tuple[float, ...] | None = key(None, low=-2, high=2, unit="m", length=2)
    """How far `move_block` slides along x and y of the base frame."""
    push: float | None = key(None, low=1e-3, high=math.radians(45), angle=Angle.DEGREES)
    """A blow that would swing the free gripper so far."""
    direction: float | None = yaw_key(None)
    """The direction of the blow. It is random if left out."""
    hide_block: int | None = None
    """The marker of the block with this id is covered."""
    dropout: Literal["camera", "imus", "imu_upper", "imu_lower", "gripper", "link", "commands"] | None = None
    """This source falls silent. `link` stops the datagrams both ways, and `commands` only those to the crane."""
    packet_loss: float | None = key(None, low=0, high=1)
    """This share of the datagrams is lost, both ways."""
    jitter: float | None = key(None, low=0, high=1, unit="s")
    """Each datagram is held up by a random time up to this."""
    slip: float | None = key(None, low=1e-4, high=5, unit="m")
    """The pads lose their friction until the held block has slid down so far, or out."""
    stall: str | None = None
    """The node with this id in the graph gets no processor time for `duration`."""
    misread: Literal["finger_width", "joints", "imu_upper", "imu_lower"] | None = None
    """This sensor reads `error` too much, in one sample or for `duration`."""
    error: float | None = key(None, low=-100, high=100)
    """The error of `misread`: in m for the fingers, in rad or m for the joints, and in rad/s for an IMU."""
    range_fault: Literal["blind", "frozen", "silent"] | None = None
    """The depth camera or the lidar has no returns, repeats its last data under new stamps, or sends nothing."""
    intruder: Obstacle | None = None
    """A solid box appears on the site. The sensors see it, and touching it is a collision."""
    duration: float | None = key(None, low=1e-3, high=1e5, unit="s")
    """How long the fault lasts. Without it, a `misread` spoils one sample, and any other fault lasts to the end."""


@dataclass(frozen=True, kw_only=True)
class Simulation(Located):
    """What is true in the simulation, but unknown to the crane."""

    start: dict[int, Start] = field(default_factory=dict)
    """Where blocks start, by id. The others start at random in the pickup area, with room for the fingers."""
    stacks_of: int = key(1, low=1, high=20)
    """The blocks that start at random lie in stacks of up to so many of one size."""
    missing: tuple[int, ...] = ()
    """The ids of blocks that are listed, but not there."""
    unlisted: tuple[Obstacle, ...] = ()
    """Obstacles that are there, but unknown to the crane."""
    events: tuple[Event, ...] = ()
    """Disturbances and faults."""
    plant: Entry | None = key(None, overrides=PlantSettings)
    """Overrides of the rig file's plant section."""


def check_simulation(simulation: Simulation, blocks: dict[int, Block]) -> None:
    """Raises `InputError` if the section names a block that is not listed, or an event's keys do not go together."""
    for block_id, start in simulation.start.items():
        require_block(blocks, block_id, start.place)
    for block_id in simulation.missing:
        require_block(blocks, block_id, simulation.place["missing"])
    for event in simulation.events:
        _check_event_keys(event)
        require_block(blocks, event.move_block, event.place["move_block"])
        require_block(blocks, event.hide_block, event.place["hide_block"])
        if event.hide_block is not None and not blocks[event.hide_block].marker:
            raise event.place["hide_block"].error(f"block {event.hide_block} has no marker to cover")
        require_block(blocks, event.of_block, event.place["of_block"])


def check_block_errors(plant: PlantSettings, blocks: dict[int, Block]) -> None:
    """Raises `InputError` if the plant's errors would leave little of a block, or put its centre of mass outside."""
    for block in blocks.values():
        half_edge = min(block.size) / 2
        for name in ("block_size_error", "block_com_offset"):
            if getattr(plant, name) >= half_edge:
                cause = f"the plant's {name} of {getattr(plant, name):g} m is too large for this block"
                raise block.place.error(f"{cause}; accepted: under half its shortest edge, {half_edge:g} m")


def _check_event_keys(event: Event) -> None:
    keys = file_keys(Event)
    kinds = [name for name in EVENT_KINDS if getattr(event, keys[name].field.name) is not None]
    if len(kinds) != 1:
        raise event.place.error(f"give exactly one of {', '.join(EVENT_KINDS)}")
    if (event.move_block is None) != (event.by is None):
        raise event.place.error("move_block and by go together")
    if (event.misread is None) != (event.error is None):
        raise event.place.error("misread and error go together")
    if event.stall is not None and event.duration is None:
        raise event.place["stall"].error("needs a duration, in seconds")
    if event.direction is not None and event.push is None:
        raise event.place["direction_deg"].error("goes with push_deg")
    if event.of_block is not None and event.phase is None:
        raise event.place["of_block"].error("goes with phase")
    if event.duration is not None and kinds[0] not in _LASTING_KINDS:
        raise event.place["duration"].error(f"goes with one of {', '.join(_LASTING_KINDS)}")
