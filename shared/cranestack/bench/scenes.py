"""Planning problems for the lab rig: the paper's scene, and generated ones. Lengths are in m, and angles in rad."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from cranestack.files.task import Block
from cranestack.geometry import Array, Box
from cranestack.planning.planner import NoPath, Planner

BOUNDS = np.array([[0.3, 0.8], [-0.5, 0.5], [0.0, 0.45], [-2.4, 2.4]])
"""x, y, z and yaw: all that the generated scenes need, and about what the arm reaches."""

_YAW = 3
_EMPTY_WIDTH = 0.06
"""The gap between the fingers when they hold nothing."""
_TABLE_TOP = 0.116
_HELD_SHARE = 0.7
"""The share of the generated scenes in which a block is carried."""
_MOST_DRAWS = 1000
_RANDOM_STREAM = 7


class SceneKind(StrEnum):
    """What lies between the start and the goal of a generated scene."""

    WALLS = "walls"
    GAPS = "gaps"
    PLATES = "plates"
    TIGHT_TURNS = "tight_turns"
    NO_WAY = "no_way"


@dataclass(frozen=True, eq=False)
class Scene:
    """One planning problem. `start` and `goal` are the grip's x, y, z and yaw in the base frame."""

    kind: str
    obstacles: list[Box]
    start: Array
    goal: Array
    held: Block | None

    @property
    def width(self) -> float:
        """The gap between the fingers."""
        return self.held.size[1] if self.held else _EMPTY_WIDTH

    def load(self, planner: Planner) -> None:
        """Gives `planner` the obstacles and the tool. The held block is centred on the grip point."""
        planner.set_scene(self.obstacles, self.width, self.held, np.zeros(4))


class _Upright(NamedTuple):
    """A box whose underside is at the height `bottom`. Its length lies along the heading `yaw`."""

    x: float
    y: float
    yaw: float
    length: float
    thickness: float
    height: float
    bottom: float = 0.0

    def box(self, name: str) -> Box:
        base_from_box = np.array([self.x, self.y, self.bottom + self.height / 2, self.yaw])
        return Box(name, base_from_box, np.array([self.length, self.thickness, self.height]))


def paper_scene(clutter: int = 0) -> Scene:
    """The scene of the paper's benchmark: a block is carried over a wall on a table.

    `clutter` adds so many small boxes on the table, which stand clear of the start and the goal.
    """
    wall_x = 0.5
    wall_y = 0.05
    centers_and_sizes = [
        ((0.55, 0, _TABLE_TOP / 2), (0.5, 0.9, _TABLE_TOP)),
        ((wall_x, wall_y, 0.226), (0.1, 0.05, 0.06)),  # the cap on the wall's three blocks
        *(((wall_x, wall_y, 0.136 + 0.04 * course), (0.08, 0.04, 0.04)) for course in range(3)),
    ]
    obstacles = [
        Box(_obstacle_name(index), np.array([*center, 0]), np.array(size))
        for index, (center, size) in enumerate(centers_and_sizes)
    ]
    rng = np.random.default_rng(0)
    total = len(obstacles) + clutter
    while len(obstacles) < total:
        x, y, height = rng.uniform((0.32, -0.43, 0.01), (0.78, 0.43, 0.05))
        if abs(x - wall_x) > 0.08 or abs(y - wall_y) > 0.2:
            yaw = rng.uniform(0, math.pi)
            small = _Upright(x, y, yaw, length=0.03, thickness=0.03, height=height, bottom=_TABLE_TOP)
            obstacles.append(small.box(_obstacle_name(len(obstacles))))
    start = np.array([wall_x, 0.15, 0.136, math.pi / 2])
    goal = np.array([wall_x, -0.05, 0.136, math.pi / 2])
    return Scene("paper", obstacles, start, goal, Block(id=1, size=(0.09, 0.04, 0.04)))


def generated_scene(planner: Planner, seed: int) -> Scene:
    """A scene of the kind that `seed` picks in turn, with a start and a goal at which the machine can stand.

    It leaves the scene loaded in `planner`.
    """
    rng = np.random.default_rng([seed, _RANDOM_STREAM])
    kind = list(SceneKind)[seed % len(SceneKind)]
    for _ in range(_MOST_DRAWS):
        scene = _draw_scene(kind, rng)
        scene.load(planner)
        if _can_stand_at(planner, scene.start) and _can_stand_at(planner, scene.goal):
            return scene
    raise NoPath(f"scene {seed} has no place for its ends")


def _obstacle_name(index: int) -> str:
    return f"obstacle {index + 1}"


def _can_stand_at(planner: Planner, base_from_grip: Array) -> bool:
    try:
        planner.posture_at(base_from_grip, "an end")
        planner.end(base_from_grip, None)
    except NoPath:
        return False
    return True


def _draw_scene(kind: SceneKind, rng: np.random.Generator) -> Scene:
    """The start and the goal lie on opposite sides of the x axis, and the obstacles mostly between them."""
    held = Block(id=1, size=(0.08, 0.04, 0.04)) if rng.random() < _HELD_SHARE else None
    side = rng.choice([-1, 1])
    start = _draw_end(side, rng)
    goal = _draw_end(-side, rng)
    match kind:
        case SceneKind.WALLS:
            uprights = _walls(rng)
        case SceneKind.GAPS:
            uprights = _wall_with_a_gap(rng)
        case SceneKind.PLATES:
            uprights = _thin_plates(rng)
        case SceneKind.TIGHT_TURNS:
            goal[_YAW] = start[_YAW] - math.copysign(math.pi / 2, start[_YAW])
            low_wall = _Upright(x=0.58, y=0, yaw=0, length=0.3, thickness=0.03, height=rng.uniform(0.04, 0.12))
            uprights = [low_wall, *_channel_around(start, rng), *_channel_around(goal, rng)]
        case SceneKind.NO_WAY:
            uprights = [_Upright(x=0.96, y=rng.uniform(-0.01, 0.01), yaw=0, length=1.5, thickness=0.02, height=2.0)]
    obstacles = [upright.box(_obstacle_name(index)) for index, upright in enumerate(uprights)]
    return Scene(kind, obstacles, start, goal, held)


def _draw_end(side: int, rng: np.random.Generator) -> Array:
    """A grip pose for a block on the floor, with y of the sign `side`."""
    x, y, z, yaw = rng.uniform((0.45, 0.16, 0.02, -1.3), (0.68, 0.34, 0.02, 1.3))
    return np.array([x, side * y, z, yaw])


def _draw_between(least: _Upright, most: _Upright, count: int, rng: np.random.Generator) -> list[_Upright]:
    """Boxes on the floor. Each field but the last, `bottom`, is drawn between those of `least` and `most`."""
    return [_Upright(*rng.uniform(least[:-1], most[:-1])) for _ in range(count)]


def _walls(rng: np.random.Generator) -> list[_Upright]:
    least = _Upright(x=0.45, y=-0.15, yaw=-0.5, length=0.1, thickness=0.02, height=0.04)
    most = _Upright(x=0.7, y=0.15, yaw=0.5, length=0.35, thickness=0.05, height=0.22)
    return _draw_between(least, most, count=int(rng.integers(2, 5)), rng=rng)


def _thin_plates(rng: np.random.Generator) -> list[_Upright]:
    """They would slip between the samples of a check that does not sweep."""
    least = _Upright(x=0.45, y=-0.2, yaw=-1.5, length=0.05, thickness=0.002, height=0.05)
    most = _Upright(x=0.7, y=0.2, yaw=1.5, length=0.25, thickness=0.002, height=0.2)
    return _draw_between(least, most, count=int(rng.integers(2, 6)), rng=rng)


def _wall_with_a_gap(rng: np.random.Generator) -> list[_Upright]:
    x, y, gap, height = rng.uniform((0.5, -0.05, 0.13, 0.12), (0.65, 0.05, 0.22, 0.26))
    near_length = 0.16
    far_length = 0.3
    return [
        _Upright(x - gap / 2 - near_length / 2, y, yaw=0, length=near_length, thickness=0.03, height=height),
        _Upright(x + gap / 2 + far_length / 2, y, yaw=0, length=far_length, thickness=0.03, height=height),
    ]


def _channel_around(base_from_grip: Array, rng: np.random.Generator) -> list[_Upright]:
    """Two walls, one on each side, between which the tool has no room to turn."""
    x, y, _, yaw = base_from_grip
    half_width, height = rng.uniform((0.055, 0.04), (0.09, 0.11))
    thickness = 0.02
    dx, dy = (half_width + thickness / 2) * np.array([-math.sin(yaw), math.cos(yaw)])
    return [
        _Upright(x + side * dx, y + side * dy, yaw, length=0.16, thickness=thickness, height=height) for side in (1, -1)
    ]
