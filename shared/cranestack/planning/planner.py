"""From a start and a goal to a path that is clear along its whole length, or to the reason why there is none."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cranestack import spline
from cranestack.errors import InputError
from cranestack.files.task import Block
from cranestack.geometry import POSE_SIZE, XYZ, YAW, Array, Box, wrap
from cranestack.model.inverse_kinematics import InverseKinematics
from cranestack.model.machine import Machine
from cranestack.model.shapes import as_vector
from cranestack.model.symbolic import SymbolicModel
from cranestack.planning.arguments import as_control_points, as_obstacles, as_pose, as_velocity
from cranestack.planning.budget import Budget, time_budget
from cranestack.planning.ends import End, path_end
from cranestack.planning.outcome import NoPath, Outcome, failure
from cranestack.planning.scene import CollisionScene
from cranestack.planning.search import Search, Verdict
from cranestack.planning.sweep import Sweep, kernel
from cranestack.planning.tool import ToolShape, floor_box, gripped_width

__all__ = ["Budget", "NoPath", "Obstruction", "Outcome", "Planner", "failure", "time_budget"]

_LINE_PIECES = 32
_LINE_SAMPLES = 200
"""At so many poses, a blocked line is searched for what is in its way."""
_TURN_SAMPLES = 7
"""Enough postures that the yaw changes by less than half a turn between two of them."""

# The inverse kinematics along a path that is being checked.
_CHECK_ITERATIONS = 12
_CHECK_TOLERANCE = 2e-3
"""m or rad."""


class Obstruction(NamedTuple):
    """The `reason` why the machine cannot go a way, which is empty if it can, and its `postures` up to there."""

    reason: str
    postures: Array


class Planner:
    """Plans collision-free paths for a crane's hanging gripper among upright boxes.

    A path is a quadratic B-spline over the grip's pose: (x, y, z, yaw) in the base frame, in m and rad. The gripper
    and its load keep the rig's `planner.clearance` from everything along it. Only at an end may they be closer, and
    such an end is left or entered vertically. The whole crane has been taken along the path, within its joint limits
    and without a collision. A path says nothing of time: the MPC decides how fast to follow it.

    Example:
        >>> planner = Planner(Machine.load("lab"))
        >>> planner.set_scene([Box("wall", pose=[0.58, 0, 0.06, 0], size=[0.3, 0.04, 0.12])])
        >>> outcome = planner.plan(start=[0.58, -0.2, 0.05, 0], goal=[0.58, 0.2, 0.05, 0])
        >>> outcome.sample(50).shape
        (50, 4)

    Attributes:
        machine: The crane that it plans for.
        settings: The rig file's `planner` section.
        kinematics: The inverse kinematics, whose `follow` gives the joints along a path's samples.
        tool: The shape of the gripper.
    """

    def __init__(self, machine: Machine) -> None:
        if not isinstance(machine, Machine):
            raise InputError(f"machine: got a {type(machine).__name__}; accepted: a Machine, as from Machine.load")
        self.machine = machine
        self.settings = machine.rig.planner
        self.kinematics = InverseKinematics(SymbolicModel(machine.described))
        self.tool = ToolShape(machine)
        # No point of a link is further than half the resolution from where one of the checks saw it.
        self._scene = CollisionScene(machine, link_margin=self.settings.clearance + self.settings.resolution / 2)
        self._sweep: Sweep | None = None
        self._obstacles: Sequence[Box] = ()
        # Loading the kernel now keeps that time out of the first plan's budget.
        kernel()

    def set_scene(
        self,
        obstacles: Iterable[Box] = (),
        width: float | None = None,
        held: Block | None = None,
        held_offset: ArrayLike | None = None,
        floor: float | None = None,
        unseen: Iterable[Box] = (),
    ) -> None:
        """Says what stands on the site and what the gripper holds, for all plans from now on.

        The floor is always there. Until this is called, there is nothing else, and the gripper is open and empty.

        Args:
            obstacles: Boxes in the base frame, each with a name of its own.
            width: The distance (m) between the fingers. By default they close on the held block, or are wide open.
            held: The block in the gripper, if there is one.
            held_offset: That block's (x, y, z, yaw) in the grip frame. By default it is centred and not turned.
            floor: The floor's height (m). By default it is the rig file's.
            unseen: Boxes that the tool and its load keep clear of, but that the crane's links may pass through.
        """
        boxes = as_obstacles(obstacles)
        grip_from_block = np.zeros(POSE_SIZE)
        load = None
        if held is not None:
            if not isinstance(held, Block):
                raise InputError(f"held: got a {type(held).__name__}; accepted: a Block, as in a task's blocks")
            as_vector(held.size, 3, "the size of the held block", "its edge lengths (m)")
            if held_offset is not None:
                grip_from_block = as_pose(held_offset, "held_offset")
            load = held.box(grip_from_block)
        if width is None:
            width = self.machine.rig.gripper.stroke if held is None else gripped_width(held, grip_from_block)
        if floor is None:
            floor = self.machine.rig.floor
        self._obstacles = boxes
        self._scene.update(boxes, width, load, floor)
        self._sweep = Sweep(
            self.tool.boxes(width, held, grip_from_block), [floor_box(floor), *boxes, *as_obstacles(unseen)]
        )

    def plan(
        self,
        start: ArrayLike,
        goal: ArrayLike,
        rng: np.random.Generator | int = 0,
        budget: Budget | None = None,
        joints: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        previous: ArrayLike | None = None,
    ) -> Outcome:
        """Searches for a short path. Finding none is no error: the outcome then has a `reason`.

        Args:
            start: The grip's (x, y, z, yaw) in the base frame, in m and rad.
            goal: Likewise. Its yaw counts modulo a turn: the path takes the short way if the joints allow it.
            rng: A seed or a random generator. The same seed gives the same path, unless the budget is one of time.
            budget: When to stop. The default is `iteration_budget`; see also `time_budget`.
            joints: All joints at the start. By default they are found by slewing there from home.
            velocity: The rate of the grip's pose at the start (m/s and rad/s). The path sets off in its direction.
            previous: The control points of an earlier path to this goal, as a warm start.

        Raises:
            InputError: An argument has the wrong shape or type.
        """
        start = as_pose(start, "start")
        goal = as_pose(goal, "goal")
        start_joints = None if joints is None else self.machine.joint_vector(joints, "joints")
        start_velocity = None if velocity is None else as_velocity(velocity, "velocity")
        warm_start = None if previous is None else as_control_points(previous, "previous")
        if budget is None:
            budget = self.iteration_budget
        elif not callable(budget):
            raise InputError(f"budget: got {budget!r}; accepted: a function, such as time_budget(0.05, time.monotonic)")
        try:
            if start_joints is None:
                start_joints = self.posture_at(start, "the start")
            else:
                self._require_clear_start(start, start_joints)
            head, tail = self._ends(start, goal, start_joints, start_velocity)
        except NoPath as error:
            return failure(str(error))
        verify = partial(self._verify, joints=start_joints)
        search = Search(self.sweep, head, tail, self.settings, np.random.default_rng(rng), verify)
        outcome = search.run(budget, warm_start)
        return outcome if outcome.found else self._with_culprit(outcome, head, tail)

    def straight(self, start: ArrayLike, goal: ArrayLike, joints: ArrayLike | None = None) -> Outcome:
        """Checks the straight line from `start` to `goal`. The arguments are those of `plan`.

        This is for the last stretch to a grasp or a support. So it needs no clearance, and the tool may touch things
        as long as it does not press into them.
        """
        start = as_pose(start, "start")
        goal = as_pose(goal, "goal")
        goal = np.append(goal[XYZ], start[YAW] + wrap(goal[YAW] - start[YAW]))
        control_points = np.linspace(start, goal, spline.FEWEST_CONTROL_POINTS)
        try:
            if joints is None:
                joints = self.posture_at(start, "the start")
            self._require_clear_line(control_points)
        except NoPath as error:
            return failure(str(error))
        return self._verify(control_points, self.machine.joint_vector(joints, "joints")).outcome

    def posture_at(self, grip_pose: ArrayLike, name: str = "the pose") -> Array:
        """All joints with the gripper hanging at `grip_pose`.

        Raises:
            NoPath: The pose, which the text calls `name`, is out of reach, or the crane would collide there.
        """
        grip_pose = as_pose(grip_pose, name)
        self._require_room(grip_pose, name)
        joints = self.kinematics.approach(grip_pose)
        if joints is None:
            raise NoPath(f"{name} is out of reach")
        collision = self._scene.first_collision(joints[None])
        if collision is not None:
            raise NoPath(f"at {name}, {collision.description}")
        return joints

    def obstruction(self, poses: Array, joints: Array) -> Obstruction:
        """Takes the whole machine from `joints` along the grip's `poses` (n, 4), which must be closely spaced."""
        if self._sweep is None:
            self.set_scene()
        postures = self.kinematics.follow(poses, joints, _CHECK_ITERATIONS, _CHECK_TOLERANCE)
        collision = self._scene.first_collision(postures)
        if collision is not None:
            return Obstruction(f"on the way, {collision.description}", postures[: collision.posture_index])
        if len(postures) < len(poses):
            return Obstruction("the way leaves the machine's reach", postures)
        return Obstruction("", postures)

    def iteration_budget(self, iterations: int, found: bool) -> bool:
        """The default `Budget`: the settings' `iterations`, or up to `max_iterations` while there is no path."""
        return iterations < (self.settings.iterations if found else self.settings.max_iterations)

    @property
    def sweep(self) -> Sweep:
        """The tool among the scene's obstacles, for quick questions about distances."""
        if self._sweep is None:
            self.set_scene()
        assert self._sweep is not None
        return self._sweep

    def end(self, grip_pose: Array, velocity: Array | None) -> End:
        """How a path would leave or enter `grip_pose`. Raises `NoPath` if the tool is shut in there."""
        return path_end(self.sweep, grip_pose, velocity, self.settings, self.machine.rig.mpc)

    def _ends(self, start: Array, goal: Array, start_joints: Array, velocity: Array | None) -> tuple[End, End]:
        """Both ends of a path. The goal gets the yaw that the machine reaches without passing a joint's limit."""
        goal_joints = self.posture_at(goal, "the goal")
        yaws = [self.machine.grip_pose(q)[YAW] for q in np.linspace(start_joints, goal_joints, _TURN_SAMPLES)]
        joints_turn = sum(wrap(after - before) for before, after in itertools.pairwise(yaws))
        # The joints give the number of whole turns, and the two poses the exact angle.
        turn = joints_turn + wrap(goal[YAW] - start[YAW] - joints_turn)
        unwound_goal = np.append(goal[XYZ], start[YAW] + turn)
        return self.end(start, velocity), self.end(unwound_goal, None)

    def _with_culprit(self, failed: Outcome, head: End, tail: End) -> Outcome:
        """A search ends with the fault of its last detour. This adds the tallest thing that made detours necessary."""
        line = np.linspace(head.points[-1], tail.points[-1], _LINE_SAMPLES)
        for obstacle in sorted(self._obstacles, key=lambda box: -box.top):
            if Sweep(self.sweep.tool, [obstacle]).gaps(line, horizon=0.0).min() < 0:
                return replace(failed, reason=f"{obstacle.name} blocks the direct way; as for detours, {failed.reason}")
        return failed

    def _require_clear_start(self, start: Array, joints: Array) -> None:
        """Without this, a search would try path after path, and each would fail at its first pose."""
        reason = self.obstruction(start[None], joints).reason
        if reason:
            raise NoPath(reason.replace("on the way", "at the start"))

    def _require_room(self, grip_pose: Array, name: str) -> None:
        if self.sweep.gap(grip_pose) < -self.settings.touch:
            part, obstacle = self.sweep.tightest(grip_pose)
            raise NoPath(f"at {name}, {part.name} is inside {obstacle.name}")

    def _require_clear_line(self, control_points: Array) -> None:
        """On the line, the tool may press no deeper into anything than it does at an end."""
        sweep = self.sweep
        start, _, goal = control_points
        self._require_room(goal, "the goal")
        least_gap = min(0.0, sweep.gap(start), sweep.gap(goal)) - self.settings.touch / 2
        pieces = spline.piece_matrix(len(control_points), _LINE_PIECES) @ control_points
        (shortfall,) = sweep.along(pieces[None], np.full(_LINE_PIECES, least_gap)).shortfall
        if shortfall:
            poses = np.linspace(start, goal, _LINE_SAMPLES)
            part, obstacle = sweep.tightest(poses[sweep.gaps(poses).argmin()])
            raise NoPath(f"{obstacle.name} is in the way of {part.name}")

    def _verify(self, control_points: Array, joints: Array) -> Verdict:
        settings = self.settings
        poses = spline.resample(control_points, settings.resolution, settings.yaw_radius).poses
        reason, postures = self.obstruction(poses, joints)
        if reason:
            return Verdict(failure(reason), blocked_at=poses[len(postures)])
        return Verdict(Outcome("", control_points, postures[-1], yaw_radius=settings.yaw_radius), blocked_at=None)
