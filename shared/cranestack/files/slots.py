"""Turns a structure into slots on the site, and finds the blocks of the supply that fit each."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from cranestack.files.blocks import Block
from cranestack.files.courses import boxes_of_courses
from cranestack.files.document import Entry
from cranestack.files.plan_table import read_plan
from cranestack.files.rig import Rig
from cranestack.files.structure import MAX_BLOCKS, Slot, Structure
from cranestack.geometry import Array, Box, compose

_Size: TypeAlias = tuple[float, ...]
"""A block's length, width and height, in m."""

_ROUNDING_SLACK = 1e-9
"""m."""


class _Piece(NamedTuple):
    """A block that the structure needs, in the structure's frame, and the part of a file that asks for it."""

    box: Box
    place: Entry


class _Fit(NamedTuple):
    """One way to fill a piece from the supply. Fits sort from the best to the worst."""

    misfit: float
    """The largest difference between the edge lengths, in m."""
    turn: float
    """How far the block must be turned against the piece, in rad."""
    size: _Size


def lay_out(structure: Structure, rig: Rig, blocks: Iterable[Block], table: Path | None) -> tuple[Slot, ...]:
    """The structure's slots in the base frame, in the order of its description.

    `blocks` are the supply, and `table` is the CSV file of a structure of that kind. Raises `InputError` if the supply
    is not enough. Whether the structure can stand and be built is for `job.check` to say.
    """
    supply: dict[_Size, list[int]] = {}
    for block in blocks:
        supply.setdefault(block.size, []).append(block.id)
    unused = {size: len(ids) for size, ids in supply.items()}
    base_height = rig.floor if structure.base is None else structure.base
    structure_pose = np.array([*structure.at, base_height, structure.yaw])

    slots: list[Slot] = []
    for box, place in _pieces(structure, rig, table):
        if len(slots) == MAX_BLOCKS:
            raise place.error(f"more than the limit of {MAX_BLOCKS} blocks")
        wanted = " x ".join(f"{side:.4g}" for side in box.size)
        fit = _best_fit(box.size, supply, rig)
        if fit is None:
            raise place.error(f"{box.name} is {wanted} m, and blocks lists none of that size")
        ids = supply[fit.size]
        if unused[fit.size] == 0:
            raise place.error(f"nothing is left for {box.name}: blocks lists only {len(ids)} of {wanted} m")
        unused[fit.size] -= 1
        block_pose = compose(structure_pose, box.pose + (0, 0, 0, fit.turn))
        slots.append(Slot(Box(box.name, block_pose, np.array(fit.size)), tuple(ids), place))
    return tuple(slots)


def _pieces(structure: Structure, rig: Rig, table: Path | None) -> Iterator[_Piece]:
    block_size = np.array(structure.block_size or rig.blocks.size)
    if table:
        return _pieces_from_table(table, block_size)
    gap = 2 * rig.tolerance.position if structure.gap is None else structure.gap
    return (_Piece(box, structure.place) for box in boxes_of_courses(structure, block_size, gap))


def _pieces_from_table(path: Path, default_size: Array) -> Iterator[_Piece]:
    for block in read_plan(path, default_size):
        yield _Piece(Box(f"the block of line {block.place.line}", block.pose, block.size), block.place)


def _best_fit(wanted: Array, sizes: Iterable[_Size], rig: Rig) -> _Fit | None:
    """The nearest of `sizes`, lengthwise or crosswise, if it is within the rig's tolerance.

    The height must be nearly exact, because the next course stands on it.
    """
    _, _, wanted_height = wanted
    fits = []
    for size in sizes:
        length, width, height = size
        if abs(height - wanted_height) > rig.planner.touch / 2:
            continue
        for turn, turned_size in ((0.0, (length, width, height)), (math.pi / 2, (width, length, height))):
            misfit = float(np.abs(np.array(turned_size) - wanted).max())
            if misfit <= rig.tolerance.position + _ROUNDING_SLACK:
                fits.append(_Fit(misfit, turn, size))
    return min(fits, default=None)
