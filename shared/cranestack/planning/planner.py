"""From a start and a goal to a path that is clear along its whole length, or to the reason why not."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cranestack import spline
from cranestack.files.task import Block
from cranestack.geometry import Array, Box, wrap
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.symbolic import SymbolicModel
from cranestack.planning.ensemble import End, Ensemble
from cranestack.planning.scene import CollisionScene
from cranestack.planning.sweep import Sweep, kernel
from cranestack.planning.tool import ToolShape, floor_box

_UP = np.array([0.0, 0.0, 1.0, 0.0])
_SLACK = 1e-6
_CREEP = 0.05
"""Below this share of its top speed, the crane may set off in any direction."""
_TRIES_PER_ENSEMBLE = 12
"""Iterations without a clear spline, after which a new ensemble starts with one more via point."""

Budget = Callable[[int, bool], bool]
"""Given the iterations so far and whether a path is in hand: may another iteration run?"""


@dataclass(frozen=True, eq=False)
class Outcome:
    """`reason` is empty if there is a path. `posture` holds the joints at its end."""

    reason: str
    control_points: Array
    posture: Array
    iterations: int = 0
    ensemble: Array = field(default_factory=lambda: np.empty((0, 0)))


class NoPath(Exception):
    pass


def time_budget(seconds: float, clock: Callable[[], float]) -> Budget:
    """Starts now. It keeps back the time of one more iteration, and of the last check of the whole machine."""
    began = last = clock()
    longest = 0.0

    def allows(iterations: int, found: bool) -> bool:
        nonlocal last, longest
        now = clock()
        longest, last = max(longest, now - last), now
        return now - began + (0.6 if found else 1.0) * longest < seconds

    return allows


def failure(reason: str, iterations: int = 0) -> Outcome:
    return Outcome(reason, np.empty((0, 4)), np.empty(0), iterations)


class Planner:
    def __init__(self, machine: Machine) -> None:
        self.machine, self.settings = machine, machine.rig.planner
        self.kinematics = InverseKinematics(SymbolicModel(machine))
        self.tool = ToolShape(machine)
        # No point of a link is further than half the resolution from where one of the checks saw it.
        self._scene = CollisionScene(machine, self.settings.clearance + self.settings.resolution / 2)
        kernel()

    def set_scene(
        self,
        obstacles: Sequence[Box],
        width: float,
        held: Block | None = None,
        held_offset: Array | None = None,
    ) -> None:
        """The fingers are `width` (m) apart; `held_offset` is the held block's pose in the grip frame."""
        parts = self.tool.boxes(width, held, held_offset)
        self.sweep = Sweep(parts, [floor_box(self.machine.rig.floor), *obstacles])
        self._scene.update(obstacles, width, parts[-1] if held else None)

    def iteration_budget(self, iterations: int, found: bool) -> bool:
        return iterations < (self.settings.iterations if found else self.settings.max_iterations)

    def posture_at(self, pose: Array, name: str) -> Array:
        """The joints at `pose`. Raises `NoPath`, calling the pose `name`, if the machine cannot stand there."""
        self._require_room(pose, name)
        joints = self.kinematics.approach(pose)
        if joints is None:
            raise NoPath(f"{name} is out of reach")
        if contact := self._scene.first_contact(joints[None]):
            raise NoPath(f"at {name}, {contact[1]}")
        return joints

    def _require_room(self, pose: Array, name: str) -> float:
        if (gap := self.sweep.gap(pose)) < -self.settings.touch:
            part, obstacle = self.sweep.tightest(pose)
            raise NoPath(f"at {name}, {part.name} is inside {obstacle.name}")
        return gap

    def straight(self, start: Array, goal: Array, joints: Array) -> Outcome:
        """The line to `goal`, which may touch things but not press into them."""
        goal = np.append(goal[:3], start[3] + wrap(goal[3] - start[3]))
        points = np.linspace(start, goal, 3)
        try:
            least = min(0.0, self.sweep.gap(start), self._require_room(goal, "the goal"))
        except NoPath as error:
            return failure(str(error))
        needed = np.full(32, least - self.settings.touch / 2)
        if self.sweep.along((spline.piece_matrix(3, 32) @ points)[None], needed)[0][0]:
            poses = np.linspace(start, goal, 200)
            part, obstacle = self.sweep.tightest(poses[self.sweep.gaps(poses).argmin()])
            return failure(f"{obstacle.name} is in the way of {part.name}")
        return self._verify(points, joints)[0]

    def plan(
        self,
        start: Array,
        goal: Array,
        rng: np.random.Generator,
        budget: Budget,
        joints: Array | None = None,
        velocity: Array | None = None,
        previous: Array | None = None,
    ) -> Outcome:
        """A path that sets off along `velocity`, warm-started from the control points `previous`.

        The goal's yaw counts modulo a turn: the path takes the short way if the joints allow it.
        """
        try:
            joints = self.posture_at(start, "the start") if joints is None else joints
            goal = self._unwound(start, goal, joints)
            head, tail = self.end(start, velocity), self.end(goal, None)
        except NoPath as error:
            return failure(str(error))
        return self._search(head, tail, joints, rng, budget, previous)

    def _unwound(self, start: Array, goal: Array, joints: Array) -> Array:
        """`goal`, with the yaw that the machine reaches without passing a joint's limit."""
        posture = self.posture_at(goal, "the goal")
        return np.append(goal[:3], start[3] + self.turn(joints, posture, goal[3] - start[3]))

    def turn(self, joints: Array, posture: Array, yaw_change: float) -> float:
        """`yaw_change` (rad), give or take whole turns, as it comes about from `joints` to `posture`."""
        yaws = [self.machine.grip_pose(q)[3] for q in np.linspace(joints, posture, 7)]
        turned = sum(wrap(after - before) for before, after in itertools.pairwise(yaws))
        return turned + wrap(yaw_change - turned)

    def end(self, pose: Array, velocity: Array | None) -> End:
        """An end that lacks the clearance is left or entered through a vertical shaft."""
        clearance, gap = self.settings.clearance, self.sweep.gap(pose)
        speed = 0.0 if velocity is None else float(np.linalg.norm(velocity[:3]))
        if velocity is not None and speed > _CREEP * self.machine.rig.mpc.speed:
            lead = max(speed / self.machine.rig.mpc.acceleration, self.settings.resolution / speed)
            return End(np.array([pose, pose + velocity * lead]), min(clearance, gap - self.settings.touch))
        if gap >= clearance:
            return End(pose[None], clearance)
        rise = self.sweep.rise_to_clear(pose, clearance + self.settings.touch, 50 * self.settings.resolution)
        if rise is None:
            part, obstacle = self.sweep.tightest(pose)
            raise NoPath(
                f"{part.name} is within the clearance of {clearance * 1000:g} mm from {obstacle.name} "
                "at an end of the path, and cannot rise clear of it"
            )
        corner = min(0.75 * rise, self.settings.resolution)
        return End(pose + np.outer([0, rise - corner, rise + corner], _UP), min(gap, 0.0) - _SLACK)

    def _search(
        self,
        head: End,
        tail: End,
        joints: Array,
        rng: np.random.Generator,
        budget: Budget,
        previous: Array | None,
    ) -> Outcome:
        settings = self.settings
        keep_out = np.empty((0, 4))
        via_points, iterations, tries = settings.via_points, 0, 0
        result = failure("the obstacles leave no way through that the planner could find")
        ensemble = checked = None
        while iterations == 0 or budget(iterations, not result.reason):
            if ensemble is None:
                ensemble = Ensemble(self.sweep, head, tail, via_points, settings, rng)
                ensemble.keep_out(keep_out)
                ensemble.start(previous)
            else:
                ensemble.iterate()
            iterations, tries = iterations + 1, tries + 1
            if result.reason and ensemble.best is not None:
                result, blocked = self._verify(checked := ensemble.best, joints)
                if blocked is not None:
                    keep_out = np.vstack([keep_out, self._sphere(blocked, head, tail)])
                    ensemble.keep_out(keep_out)
                    ensemble.start()
            if result.reason and tries >= _TRIES_PER_ENSEMBLE:
                via_points = via_points + 1 if via_points < settings.max_via_points else settings.via_points
                ensemble, tries = None, 0
        if ensemble is not None and ensemble.best is not None and ensemble.best is not checked:
            refined = self._verify(ensemble.best, joints)[0]
            result = result if refined.reason else refined
        elites = result.ensemble if ensemble is None else ensemble.elites.reshape(len(ensemble.elites), -1)
        return replace(result, iterations=iterations, ensemble=elites)

    def _sphere(self, pose: Array, head: End, tail: End) -> Array:
        """A place for the ensemble to avoid, which leaves the ends free."""
        room = min(float(np.linalg.norm(point[:3] - pose[:3])) for end in (head, tail) for point in end.points)
        return np.append(pose[:3], min(4 * self.settings.resolution, room / 2))

    def _verify(self, control_points: Array, joints: Array) -> tuple[Outcome, Array | None]:
        """Takes the whole machine along the path. Returns the verdict, and the pose where it failed."""
        poses, _ = spline.resample(control_points, self.settings.resolution, self.settings.yaw_radius)
        reason, postures = self.obstruction(poses, joints)
        return (failure(reason), poses[len(postures)]) if reason else (Outcome("", control_points, postures[-1]), None)

    def obstruction(self, poses: Array, joints: Array) -> tuple[str, Array]:
        """What keeps the machine from going along `poses`, if anything, and its postures up to there."""
        postures = self.kinematics.follow(poses, joints, iterations=12, tolerance=2e-3)
        if contact := self._scene.first_contact(postures):
            return f"on the way, {contact[1]}", postures[: contact[0]]
        return "the way leaves the machine's reach" if len(postures) < len(poses) else "", postures
