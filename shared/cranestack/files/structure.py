"""A task's `structure`: from its description to the places of its blocks. docs/structures.md explains each key."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from cranestack.files.document import Entry
from cranestack.files.rig import Rig
from cranestack.files.schema import Located, key
from cranestack.files.table import read_table
from cranestack.geometry import Array, Box, compose

MAX_BLOCKS = 500
_COMMON = ("kind", "at", "yaw_deg", "base", "block_size")
_KEYS = {
    "wall": (("at", "length", "courses"), ("bond", "gap", "ends")),
    "corner": (("at", "length", "courses"), ("second_length", "gap", "ends")),
    "tower": (("at", "courses"), ("turn_deg",)),
    "pyramid": (("at", "courses"), ("gap",)),
    "csv": (("file",), ()),
}
"""For each kind, the keys that it needs and those that it may have besides the common ones."""


@dataclass(frozen=True, kw_only=True)
class Structure(Located):
    kind: Literal["wall", "corner", "tower", "pyramid", "csv"]
    at: tuple[float, ...] = key((0.0, 0.0), -50, 50, "m", length=2)
    yaw: float = key(0.0, -2 * math.tau, 2 * math.tau, angle="degrees")
    base: float | None = key(None, -50, 50, "m")
    block_size: tuple[float, ...] | None = key(None, 0.005, 5, "m", length=3)
    length: float = key(0.0, 0.005, 50, "m")
    second_length: float | None = key(None, 0.005, 50, "m")
    courses: int = key(1, 1, MAX_BLOCKS)
    bond: Literal["running", "stack"] = "running"
    gap: float | None = key(None, 0, 1, "m")
    ends: Literal["flush", "racked"] = "flush"
    turn: float = key(0.0, -math.pi, math.pi, angle="degrees")
    file: str = ""

    def __post_init__(self) -> None:
        needed, optional = _KEYS[self.kind]
        given = self.place.value if isinstance(self.place.value, dict) else {}
        if missing := [name for name in needed if name not in given]:
            raise self.place.error(f"a {self.kind} needs the key {missing[0]}")
        for name in given:
            if name not in (accepted := dict.fromkeys((*_COMMON, *needed, *optional))):
                raise given[name].error(f"means nothing for a {self.kind}; accepted: {', '.join(accepted)}")


@dataclass(frozen=True, eq=False)
class Slot:
    """A place for any one of the `blocks`, which all have the size of `box`."""

    box: Box
    blocks: tuple[int, ...]
    place: Entry


def lay_out(
    structure: Structure, rig: Rig, supply: dict[tuple[float, ...], list[int]], table: Path | None
) -> tuple[Slot, ...]:
    """`supply` holds the blocks' ids by size. `table` is the CSV file, for that kind."""
    size = np.array(structure.block_size or rig.blocks.size)
    origin = np.array([*structure.at, rig.floor if structure.base is None else structure.base, structure.yaw])
    gap = 2 * rig.tolerance.position if structure.gap is None else structure.gap
    pieces = _from_table(table, size) if table else ((box, structure.place) for box in _courses(structure, size, gap))
    slots, left = list[Slot](), {size: len(ids) for size, ids in supply.items()}
    for box, place in pieces:
        if len(slots) == MAX_BLOCKS:
            raise place.error(f"more than the limit of {MAX_BLOCKS} blocks")
        wanted = " x ".join(f"{side:.4g}" for side in box.size)
        fit = _best_fit(box.size, list(supply), rig)
        if fit is None:
            raise place.error(f"{box.name} is {wanted} m, and blocks lists none of that size")
        if not left[fit[0]]:
            raise place.error(f"nothing is left for {box.name}: blocks lists only {len(supply[fit[0]])} of {wanted} m")
        left[fit[0]] -= 1
        pose = compose(origin, box.pose + (0, 0, 0, fit[1]))
        slots.append(Slot(Box(box.name, pose, np.array(fit[0])), tuple(supply[fit[0]]), place))
    return tuple(slots)


def _best_fit(wanted: Array, sizes: list[tuple[float, ...]], rig: Rig) -> tuple[tuple[float, ...], float] | None:
    """The nearest size that is within the tolerance, and the turn (rad) that it needs."""
    fits = [
        (float(np.abs(np.array(size)[order] - wanted).max()), turn, size)
        for size in sizes
        for order, turn in (([0, 1, 2], 0.0), ([1, 0, 2], math.pi / 2))
        if abs(size[2] - wanted[2]) <= rig.planner.touch / 2
    ]
    misfit, turn, size = min(fits, default=(math.inf, 0.0, ()))
    return (size, turn) if misfit <= rig.tolerance.position + 1e-9 else None


def _from_table(path: Path, size: Array) -> Iterator[tuple[Box, Entry]]:
    for row, line in zip(*read_table(path, ["x", "y", "z", "yaw_deg"], ["length", "width", "height"]), strict=True):
        place, sides = Entry(path, line, ""), row[4:] if len(row) > 4 else size
        if max(np.abs(row[:3]).max(), sides.max() * 10) > 50:
            raise place.error("lengths are in metres, not millimetres; accepted: places up to 50 m, sides up to 5 m")
        yield Box(f"the block of line {line}", np.append(row[:3], math.radians(row[3])), sides), place


def _courses(structure: Structure, size: Array, gap: float) -> Iterator[Box]:
    """In the structure's own frame: x runs along it from `at`, and z is up from its base."""
    for course in range(structure.courses):
        row = list(_course(structure, course, size, gap))
        if not row:
            raise structure.place["courses"].error(
                f"course {course + 1} has no room for a block; give a greater length"
            )
        for index, (x, y, yaw, length) in enumerate(row):
            pose = np.array([x, y, (course + 0.5) * size[2], yaw])
            yield Box(f"block {index + 1} of course {course + 1}", pose, np.array([length, *size[1:]]))


def _course(structure: Structure, course: int, size: Array, gap: float) -> Iterator[tuple[float, float, float, float]]:
    """Each block's x, y, yaw and length."""
    whole, width, pitch = size[0], size[1], size[0] + gap
    half, flush = (whole - gap) / 2, structure.ends == "flush" and structure.kind != "pyramid"
    inset = 0.0 if flush else course * pitch / 2

    def run(start: float, length: float) -> Iterator[tuple[float, float]]:
        """The middle and length of whole blocks from `start` on, and of a half one if that makes the end flush."""
        end = math.floor((length + gap) / pitch + 1e-6) * pitch - gap - inset + gap / 2 + 1e-9
        while start + whole <= end:
            yield start + whole / 2, whole
            start += pitch
        if flush and start + half <= end:
            yield start + half / 2, half

    if structure.kind == "tower":
        yield 0.0, 0.0, course * structure.turn, whole
    elif structure.kind == "corner":
        # The legs take turns to own the corner, which bonds them.
        starts = np.roll([0.0, width + gap], course)
        yield from ((x - width / 2, 0.0, 0.0, length) for x, length in run(starts[0], structure.length))
        second = run(starts[1], structure.second_length or structure.length)
        yield from ((0.0, y - width / 2, math.pi / 2, length) for y, length in second)
    else:
        shifted = flush and structure.bond == "running" and course % 2 == 1
        if structure.bond == "stack":
            inset = 0.0
        if shifted:
            yield half / 2, 0.0, 0.0, half
        span = structure.courses * pitch if structure.kind == "pyramid" else structure.length
        yield from ((x, 0.0, 0.0, length) for x, length in run(pitch / 2 if shifted else inset, span))
