"""The tour on which a crane is commissioned: views of a task's markers from many sides, well above the ground."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cranestack.files.task import Task
from cranestack.geometry import XY, YAW, Array, X, Y, Z, planar_rotation, wrap
from cranestack.job.site import Site
from cranestack.model.machine import Machine
from cranestack.planning.planner import NoPath, Planner

_VIEWS = 18
_FEWEST_VIEWS = 6
_MOST_TARGETS = 8

_CLEARANCE_FACTORS = (2.5, 1.5, 1.0)
"""On the rig's clearance. The tour takes the first with which the crane can stand at home."""
_SPEED_SHARE = 0.6
"""Of the rig's speed limit."""

_FIRST_TURNS = np.radians([4, -6])
"""The tour begins with these, on the spot. With IMUs that sit askew, the first turn moves the estimate of the gripper's
lean by as much, and the MPC must take that up gently."""

# From stop to stop these patterns repeat. Their lengths share no factor, so that they meet in ever new ways.
_TURNS = np.radians([0, 65, 130, 65, 0, -65, -130, -65])
"""The gripper's heading against the one that it has at home, as the crane slews."""
_HEIGHTS = (1.0, 1.6, 1.15)
"""In units of the routine's `view_height`."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_OFF_CENTER = 0.3
"""The target lies so far from the middle of the camera's patch, as a share of the patch's size."""

_TOWARDS_HOME = (0.0, 0.3, 0.6)
"""Where the crane cannot take a view, it tries these shares of the way to the radius that it has at home."""
_JOINT_MARGIN = 0.03
"""The share of each joint's range, at both ends, that is left to the MPC for damping the swing."""
_REACH_MARGIN = 2.0
"""In clearances: how much further out than a stop the crane must be able to reach."""

_PATH_SAMPLES = 60
_DIP = 0.02
"""The share of the view height by which a path may round off below its ends."""
_DECIMALS = 4


@dataclass(frozen=True)
class Tour:
    """A tour that the planner has found a way through.

    Attributes:
        stops: The grip's poses (x, y, z, yaw) in the base frame, (n, 4).
        clearance: What the planner is to keep (m).
        speed: The speed limit along the paths (m/s).
        left_out: For each view that the crane cannot take, why not.
    """

    stops: Array
    clearance: float
    speed: float
    left_out: tuple[str, ...]

    def task_keys(self) -> dict[str, Any]:
        """The keys of a task file that make the crane drive this tour."""
        stops = [
            {"at": [round(value, _DECIMALS) for value in point], "yaw_deg": round(math.degrees(yaw), _DECIMALS)}
            for *point, yaw in self.stops.tolist()
        ]
        settings = {"planner": {"clearance": self.clearance}, "mpc": {"speed": self.speed}}
        return {"tour": stops, "settings": settings}


def plan_tour(task: Task) -> Tour:
    """The tour over the landmarks and the pickup area of `task`. Raises `InputError` if there can be none."""
    targets = _targets(task)
    route = _Route(task, targets)
    left_out = route.add_first_turns()
    first_turns = len(route.stops)
    to_and_fro = itertools.cycle([*targets, *targets[-2:0:-1]])
    for number, target in zip(range(_VIEWS), to_and_fro, strict=False):
        objection = route.add_view(target, number)
        if objection:
            left_out.append(f"a view of ({target[X]:.3g}, {target[Y]:.3g}): {objection}")
    views = len(route.stops) - first_turns
    if views < _FEWEST_VIEWS:
        raise task.place["landmarks" if task.landmarks else "pickup_area"].error(
            f"the crane can take only {views} of {_VIEWS} views, and commissioning needs {_FEWEST_VIEWS}; "
            f"it cannot take {left_out[-1]}"
        )
    speed = round(_SPEED_SHARE * task.rig.mpc.speed, _DECIMALS)
    return Tour(np.array(route.stops), route.clearance, speed, tuple(left_out))


def _targets(task: Task) -> list[Array]:
    """The spots (x, y) to look at, in the order in which the crane slews past them."""
    spots = [np.array(landmark.at[XY]) for landmark in task.landmarks.values()]
    area = task.pickup_area
    if area is not None and task.blocks:
        # Without landmarks the blocks are all there is to see, so each quarter of the area gets its views.
        shares = [(0.0, 0.0)] if spots else list(itertools.product((-0.25, 0.25), repeat=2))
        spots += [area.center + np.multiply(share, area.size) for share in shares]
    if not spots:
        raise task.place["landmarks"].error(
            "commissioning needs markers to look at; accepted: landmarks, or blocks with a pickup_area"
        )
    spread = [spots.pop()]
    while spots and len(spread) < _MOST_TARGETS:
        distances = [min(math.dist(spot, taken) for taken in spread) for spot in spots]
        spread.append(spots.pop(int(np.argmax(distances))))
    middle = _bearing(np.mean(spread, axis=0))
    return sorted(spread, key=lambda spot: wrap(_bearing(spot) - middle))


def _bearing(spot: Array) -> float:
    return math.atan2(spot[Y], spot[X])


def _outwards(spot: Array) -> Array:
    """The unit vector (x, y) that leads away from the base."""
    return np.array([math.cos(_bearing(spot)), math.sin(_bearing(spot))])


class _Route:
    """Strings views together, from home on. Each is taken only if the planner finds a way to it that stays high.

    Attributes:
        stops: The grip's poses so far.
        clearance: The one (m) that they and the ways between them keep.
    """

    def __init__(self, task: Task, targets: list[Array]) -> None:
        self._planner = _cautious_planner(task)
        machine = self._planner.machine
        self._rig = machine.rig
        self._site = Site(dataclasses.replace(task, rig=machine.rig), machine)
        self._ground = max(self._site.ground(target) for target in targets)
        self._here = self._site.home
        self._joints = machine.home
        self.stops: list[Array] = []
        self.clearance = machine.rig.planner.clearance

    def add_first_turns(self) -> list[str]:
        """Adds the small turns at home. Returns those that the crane cannot make, each with the reason."""
        x, y, z, yaw = self._site.home
        height = max(z, self._ground + self._rig.routine.view_height)
        left_out = []
        for turn in _FIRST_TURNS:
            try:
                self._go_to(np.array([x, y, height, yaw + turn]))
            except NoPath as error:
                left_out.append(f"a turn at home: {error}")
        return left_out

    def add_view(self, target: Array, number: int) -> str:
        """Adds the view with this `number`, or a more modest one. If there is none, it returns why not."""
        objections = []
        for grip_pose in self._views(target, number):
            try:
                self._go_to(grip_pose)
            except NoPath as error:
                objections.append(str(error))
            else:
                return ""
        return objections[0]

    def _views(self, target: Array, number: int) -> Iterator[Array]:
        """The grip's poses that show `target`: first as the patterns want it, and then ever more modestly."""
        routine = self._rig.routine
        home = self._site.home
        turn = _TURNS[number % len(_TURNS)]
        height = _HEIGHTS[number % len(_HEIGHTS)]
        direction = np.array([math.cos(number * _GOLDEN_ANGLE), math.sin(number * _GOLDEN_ANGLE)])
        aim = routine.view_center + _OFF_CENTER * direction * routine.view_size
        for turn_share, inwards, view_heights in itertools.product((1.0, 0.5, 0.0), _TOWARDS_HOME, (height, 1.0)):
            yaw = wrap(home[YAW] - _bearing(home) + _bearing(target) + turn_share * turn)
            spot = target - planar_rotation(yaw) @ aim
            spot += inwards * (math.hypot(*home[XY]) - math.hypot(*spot)) * _outwards(spot)
            z = max(self._ground, self._site.ground(spot)) + view_heights * routine.view_height
            yield self._site.clear_above(np.array([*spot, z, yaw]), (), self._rig.gripper.stroke)

    def _go_to(self, grip_pose: Array) -> None:
        """Raises `NoPath`."""
        planner = self._planner
        self._require_joint_margin(planner.posture_at(grip_pose, "the stop")[None])
        further_out = grip_pose + np.append(_REACH_MARGIN * self.clearance * _outwards(grip_pose), (0.0, 0.0))
        if planner.kinematics.approach(further_out) is None:
            raise NoPath("the stop is at the edge of the crane's reach")
        if planner.sweep.gap(grip_pose) < self.clearance:
            raise NoPath("the gripper would lack its clearance there")
        outcome = planner.plan(self._here, grip_pose, joints=self._joints)
        if outcome.reason:
            raise NoPath(outcome.reason)
        path = outcome.sample(_PATH_SAMPLES)
        view_height = self._rig.routine.view_height
        if path[:, Z].min() < min(self._here[Z], self._ground + view_height) - _DIP * view_height:
            raise NoPath("the way there leads below the search's height")
        postures = planner.kinematics.follow(path, self._joints)
        if len(postures) < len(path):
            raise NoPath("the way there leads along the edge of the crane's reach")
        self._require_joint_margin(postures)
        self._joints = postures[-1]
        self._here = grip_pose
        self.stops.append(grip_pose)

    def _require_joint_margin(self, postures: Array) -> None:
        """Raises `NoPath` if a joint comes near to a limit, and nearer than it is at home."""
        machine = self._planner.machine
        margin = _JOINT_MARGIN * (machine.upper - machine.lower)
        at_home = machine.hanging_at_home()
        lowest = np.minimum(machine.lower + margin, at_home - margin / 2)
        highest = np.maximum(machine.upper - margin, at_home + margin / 2)
        is_cramped = ((postures < lowest) | (postures > highest)).any(0)
        if is_cramped.any():
            raise NoPath(f"the joint {machine.names[is_cramped.argmax()]} would be near its limit")


def _cautious_planner(task: Task) -> Planner:
    """A planner among the task's obstacles, with the widest clearance that the crane has at home."""
    rig = task.rig
    for factor in _CLEARANCE_FACTORS:
        settings = dataclasses.replace(rig.planner, clearance=round(factor * rig.planner.clearance, _DECIMALS))
        machine = Machine(dataclasses.replace(rig, planner=settings)).described
        planner = Planner(machine)
        planner.set_scene(task.obstacles)
        try:
            planner.posture_at(machine.grip_pose(machine.home), "the crane's home pose")
        except NoPath as error:
            objection = str(error)
        else:
            return planner
    raise task.place["obstacles"].error(objection)
