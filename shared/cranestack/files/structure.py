"""A task's `structure`: a wall, corner, tower, pyramid or CSV file in place of a schedule. See docs/structures.md.

`courses` lays out the built-in kinds, and `slots` matches the layout with the task's blocks.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from cranestack.files.document import Entry
from cranestack.files.keys import SITE_BOUND, Angle, Located, key, point_key, yaw_key
from cranestack.geometry import Box

MAX_BLOCKS = 500
"""The most blocks that a structure may have."""

_COMMON_KEYS = ("kind", "at", "yaw_deg", "base", "block_size")


class KindKeys(NamedTuple):
    """The keys that one kind of structure needs, and those that it may have besides the common ones."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def accepted(self) -> list[str]:
        """All keys that mean something for this kind."""
        return list(dict.fromkeys((*_COMMON_KEYS, *self.required, *self.optional)))


KEYS_BY_KIND = {
    "wall": KindKeys(required=("at", "length", "courses"), optional=("bond", "gap", "ends")),
    "corner": KindKeys(required=("at", "length", "courses"), optional=("second_length", "gap", "ends")),
    "tower": KindKeys(required=("at", "courses"), optional=("turn_deg",)),
    "pyramid": KindKeys(required=("at", "courses"), optional=("gap",)),
    "csv": KindKeys(required=("file",)),
}


@dataclass(frozen=True, kw_only=True)
class Structure(Located):
    """What to build, as the task describes it.

    The structure's frame has its origin at `at` and `base`. Its x axis runs along the structure, and z is up.
    """

    kind: Literal["wall", "corner", "tower", "pyramid", "csv"]
    """What to build. `csv` reads each block's place from a file."""
    at: tuple[float, ...] = point_key((0.0, 0.0), length=2)
    """The origin's x and y in the base frame: the start of a wall's or a pyramid's centre line, the point where a
    corner's centre lines meet, a tower's centre, or the origin of a CSV file's coordinates."""
    yaw: float = yaw_key()
    """The direction in which the structure runs, in the base frame."""
    base: float | None = key(None, low=-SITE_BOUND, high=SITE_BOUND, unit="m")
    """The height at which the structure stands. The default is the floor."""
    block_size: tuple[float, ...] | None = key(None, low=0.005, high=5, unit="m", length=3)
    """A whole block's length, width and height. The default is the rig's."""
    length: float = key(0.0, low=0.005, high=50, unit="m")
    """The length of a wall, or of a corner's first leg. A course holds as many whole blocks as fit in it."""
    second_length: float | None = key(None, low=0.005, high=50, unit="m")
    """The length of a corner's leg to the left. The default is `length`."""
    courses: int = key(1, low=1, high=MAX_BLOCKS)
    """The number of layers of blocks."""
    bond: Literal["running", "stack"] = "running"
    """`running` shifts every other course of a wall by half a block. `stack` puts the joints above each other."""
    gap: float | None = key(None, low=0, high=1, unit="m")
    """The joint between neighbours in a course. The default is twice the rig's position tolerance."""
    ends: Literal["flush", "racked"] = "flush"
    """`flush` closes a bond with half blocks. `racked` steps each course back instead."""
    turn: float = key(0.0, low=-math.pi, high=math.pi, angle=Angle.DEGREES)
    """A tower's turn from each course to the next."""
    file: str = ""
    """The CSV file, relative to the task. It has each block's centre in the columns x, y, z and yaw_deg, and perhaps
    its length, width and height."""

    def __post_init__(self) -> None:
        keys = KEYS_BY_KIND[self.kind]
        given = self.place.value if isinstance(self.place.value, dict) else {}
        for name in keys.required:
            if name not in given:
                raise self.place.error(f"a {self.kind} needs the key {name}")
        for name, entry in given.items():
            if name not in keys.accepted:
                raise entry.error(f"means nothing for a {self.kind}; accepted: {', '.join(keys.accepted)}")


@dataclass(frozen=True, eq=False)
class Slot:
    """A place in a structure, which any block of the right size may fill."""

    box: Box
    """The space that the block will take, in the base frame."""
    blocks: tuple[int, ...]
    """The ids of the blocks that have the size of `box`."""
    place: Entry
    """The part of the task or of its CSV file that asks for this block."""
