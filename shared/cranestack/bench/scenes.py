"""Planning problems for the lab rig: the paper's scene, and generated ones."""

import math
from dataclasses import dataclass

import numpy as np

from cranestack.files.task import Block
from cranestack.geometry import Array, Box
from cranestack.planning.planner import NoPath, Planner

KINDS = ("walls", "gaps", "plates", "tight_turns", "no_way")
BOUNDS = np.array([[0.3, 0.8], [-0.5, 0.5], [0.0, 0.45], [-2.4, 2.4]])
"""x, y, z and yaw: all that the generated scenes need, and about what the arm reaches."""


@dataclass(frozen=True, eq=False)
class Scene:
    kind: str
    obstacles: list[Box]
    start: Array
    goal: Array
    held: Block | None

    @property
    def width(self) -> float:
        return self.held.size[1] if self.held else 0.06

    def load(self, planner: Planner) -> None:
        planner.set_scene(self.obstacles, self.width, self.held, np.zeros(4))


def _boxes(rows: list[tuple[float, ...]]) -> list[Box]:
    """From rows of x, y, z, yaw and three sizes."""
    return [Box(f"obstacle {n + 1}", np.array(row[:4]), np.array(row[4:])) for n, row in enumerate(rows)]


def paper_scene(clutter: int = 0) -> Scene:
    """With so many more small boxes on the table, which stand clear of the start and the goal."""
    rows: list[tuple[float, ...]] = [
        (0.55, 0, 0.058, 0, 0.5, 0.9, 0.116),
        (0.5, 0.05, 0.226, 0, 0.1, 0.05, 0.06),
    ]
    rows += [(0.5, 0.05, 0.136 + 0.04 * course, 0, 0.08, 0.04, 0.04) for course in range(3)]
    rng, total = np.random.default_rng(0), len(rows) + clutter
    while len(rows) < total:
        x, y, height = rng.uniform((0.32, -0.43, 0.01), (0.78, 0.43, 0.05))
        if abs(x - 0.5) > 0.08 or abs(y - 0.05) > 0.2:
            rows.append((x, y, 0.116 + height / 2, rng.uniform(0, math.pi), 0.03, 0.03, height))
    start, goal = (np.array([0.5, y, 0.136, math.pi / 2]) for y in (0.15, -0.05))
    return Scene("paper", _boxes(rows), start, goal, Block(id=1, size=(0.09, 0.04, 0.04)))


def generated_scene(planner: Planner, seed: int) -> Scene:
    """Of the kind that `seed` picks in turn, with a start and a goal at which the machine can stand."""
    rng, kind = np.random.default_rng([seed, 7]), KINDS[seed % len(KINDS)]
    for _ in range(1000):
        held = Block(id=1, size=(0.08, 0.04, 0.04)) if rng.random() < 0.7 else None
        side = rng.choice([-1, 1])
        start, goal = (
            rng.uniform((0.45, 0.16, 0.02, -1.3), (0.68, 0.34, 0.02, 1.3)) * (1, s, 1, 1) for s in (side, -side)
        )
        if kind == "tight_turns":
            goal[3] = start[3] - math.copysign(math.pi / 2, start[3])
        scene = Scene(kind, _boxes(_obstacles(kind, start, goal, rng)), start, goal, held)
        scene.load(planner)
        try:
            for pose in (start, goal):
                planner.posture_at(pose, "an end")
                planner.end(pose, None)
        except NoPath:
            continue
        return scene
    raise NoPath(f"scene {seed} has no place for its ends")


def _obstacles(kind: str, start: Array, goal: Array, rng: np.random.Generator) -> list[tuple[float, ...]]:
    def upright(x: float, y: float, yaw: float, length: float, thickness: float, height: float) -> tuple[float, ...]:
        return x, y, height / 2, yaw, length, thickness, height

    if kind == "walls":
        count = rng.integers(2, 5)
        return [
            upright(*rng.uniform((0.45, -0.15, -0.5, 0.1, 0.02, 0.04), (0.7, 0.15, 0.5, 0.35, 0.05, 0.22)))
            for _ in range(count)
        ]
    if kind == "plates":
        count = rng.integers(2, 6)
        return [
            upright(*rng.uniform((0.45, -0.2, -1.5, 0.05, 0.002, 0.05), (0.7, 0.2, 1.5, 0.25, 0.002, 0.2)))
            for _ in range(count)
        ]
    if kind == "gaps":
        x, y, gap, height = rng.uniform((0.5, -0.05, 0.13, 0.12), (0.65, 0.05, 0.22, 0.26))
        return [
            upright(x - gap / 2 - 0.08, y, 0, 0.16, 0.03, height),
            upright(x + gap / 2 + 0.15, y, 0, 0.3, 0.03, height),
        ]
    if kind == "tight_turns":
        rows = [upright(0.58, 0, 0, 0.3, 0.03, rng.uniform(0.04, 0.12))]
        for x, y, _, yaw in (start, goal):
            half, height = rng.uniform((0.055, 0.04), (0.09, 0.11))
            across = np.array([-math.sin(yaw), math.cos(yaw)])
            rows += [
                upright(x + dx, y + dy, yaw, 0.16, 0.02, height) for dx, dy in np.outer([1, -1], (half + 0.01) * across)
            ]
        return rows
    return [upright(0.96, rng.uniform(-0.01, 0.01), 0, 1.5, 0.02, 2.0)]
