"""A task's `blocks`: the things that the crane can pick up, each known by its marker or by its shape."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cranestack.files.document import Entry
from cranestack.files.keys import Located, key
from cranestack.files.rig import BlockDefaults
from cranestack.geometry import Array, Box

MARKER_SHARE = 0.75
"""The most of a top face's width that a marker covers. The rest is the white margin that it needs."""

_ROUNDING_SLACK = 1e-9
"""m."""


@dataclass(frozen=True, kw_only=True)
class Block(Located):
    """One block or, as the file lists it, `count` equal ones.

    A size, mass or marker size that the file leaves out is empty or zero at first. In a `Task` it is the rig's.
    """

    id: int = key(low=0, high=999)
    """The id of the marker on the block's top face. For a block without one, it is only a name."""
    count: int = key(1, low=1, high=1000)
    """Lists so many equal blocks, with ids from `id` on."""
    size: tuple[float, ...] = key((), low=0.005, high=5, unit="m", length=3)
    """The block's length, width and height. The default is the rig's."""
    mass: float = key(0.0, low=0.001, high=1e5, unit="kg")
    """The block's mass. The default is the rig's."""
    marker_size: float = key(0.0, low=0.002, high=2, unit="m")
    """The edge length of the marker's black square. The default is the rig's, or less if that would not fit."""
    marker: bool = True
    """With false, the block is found by its shape. Unmarked blocks of one size are interchangeable."""

    @property
    def symmetry(self) -> float:
        """The smallest turn about z (rad) after which the block looks the same."""
        length, width, _ = self.size
        return math.pi / 2 if math.isclose(length, width) else math.pi

    def box(self, block_pose: Array) -> Box:
        """The space that the block takes with its centre at `block_pose`: x, y, z (m) and yaw (rad)."""
        return Box(f"block {self.id}", block_pose, np.array(self.size))


def blocks_by_id(listed: Iterable[Block], defaults: BlockDefaults) -> dict[int, Block]:
    """Each single block that a task's list stands for, with the rig's defaults filled in."""
    blocks: dict[int, Block] = {}
    for group in listed:
        for block_id in range(group.id, group.id + group.count):
            if block_id in blocks:
                first_line = blocks[block_id].place.line
                raise group.place["id"].error(f"duplicate id {block_id}; it is also on line {first_line}")
            blocks[block_id] = _single_block(group, block_id, defaults)
    _check_unmarked([block for block in blocks.values() if not block.marker])
    return blocks


def _check_unmarked(blocks: list[Block]) -> None:
    """Blocks that look the same must be the same."""
    first_of_shape: dict[tuple[float, ...], Block] = {}
    for block in blocks:
        first = first_of_shape.setdefault(tuple(sorted(block.size)), block)
        if (first.size, first.mass) != (block.size, block.mass):
            raise block.place.error(
                f"without a marker, block {block.id} cannot be told from block {first.id} (line {first.place.line}); "
                "accepted: the same size in the same order and the same mass, or other edge lengths"
            )


def _single_block(group: Block, block_id: int, defaults: BlockDefaults) -> Block:
    if group.marker_size and not group.marker:
        raise group.place["marker_size"].error("goes with a marker, but this block has `marker: false`")
    size = group.size or defaults.size
    length, width, _ = size
    largest_marker = MARKER_SHARE * min(length, width)
    if group.marker_size > largest_marker + _ROUNDING_SLACK:
        raise group.place["marker_size"].error(f"leaves no white margin; accepted: up to {largest_marker:g} m")
    return dataclasses.replace(
        group,
        id=block_id,
        count=1,
        size=size,
        mass=group.mass or defaults.mass,
        marker_size=group.marker_size or min(defaults.marker_size, largest_marker),
    )


def require_block(blocks: dict[int, Block], block_id: int | None, place: Entry) -> None:
    """Raises an error at `place` if the file names a block there that the task does not list."""
    if block_id is not None and block_id not in blocks:
        listed = ", ".join(map(str, blocks)) or "none"
        raise place.error(f"there is no block {block_id}; blocks lists: {listed}")
