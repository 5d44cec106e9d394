"""The guard's rules. docs/safety.md explains them.

It watches the distance from the checked paths, the following error, a swing that grows, and contact. It answers
with one of four actions, each stricter than the one before:

    go      follow the path
    slow    follow it at reduced speed
    stop    stop on the path and damp the swing; it ends when the load is calm and on a checked path
    brake   the MPC is cut off and the joints brake; it ends when a path from where they stand has been checked
"""

import math
from typing import Literal, NamedTuple

from cranestack.corridor import Corridor
from cranestack.files.task import Task
from cranestack.geometry import GRAVITY, XYZ
from cranestack.guard.contact import FollowingWatch, PushWatch
from cranestack.guard.motion import Motion, MotionMonitor
from cranestack.guard.stop_log import StopLog
from cranestack.guard.trends import Drift, SwingTrend
from cranestack.link.workstation import is_at_rest, oldest_usable_state
from cranestack.messages import (
    FOLLOW_PATH,
    GuardState,
    Job,
    JointState,
    PassiveState,
    Path,
    StopKind,
    Tracking,
)
from cranestack.model.machine import Machine

_OLDEST_SWING = 0.15
"""s. Older passive angles are no measurement."""
_COMMAND_SILENCE = 0.25
"""s. After so long without one, the commands count as missing."""
_TRAVEL_MEMORY = 0.5
"""s. So long after its last order to go, the crane counts as under way."""
_POOR_LINK = 0.15
"""s. With commands so late, or so far apart, the crane slows down."""
_DAMPING_ROOM = 3.0
"""To damp a swing, the MPC may take the grip so many times the swing's reach further from the path."""
_GUST_ROOM = 6.0
"""The worst gusts swing the gripper by so many times the usual ones."""
_MOST_GUST_ROOM = 1.25
"""In envelopes. No wind excuses more."""
_UNZEROED_ERROR = math.radians(3)
"""How wrong the swing may be measured before the IMUs' biases are."""
_CALM_SHARE = 0.2
"""The load is calm when it moves no faster than a swing that reaches this share of the envelope."""
_REGROWTH = 1.3
"""When the MPC takes over from braked joints to damp a swing, that may grow by this factor and a calm swing."""
_SLOW_PERIODS = 3.0
"""For so many swings after its last reason, the crane goes on slowly."""


class Finding(NamedTuple):
    """A reason to `stop` or to `brake`."""

    action: Literal["stop", "brake"]
    kind: StopKind
    cause: str

    @property
    def severity(self) -> tuple[bool, bool]:
        """A growing swing is the worst, since nothing that the crane can do mends its cause."""
        return self.action == "brake", self.kind == "swing"


class Guard:
    """Hand it every message with the `see_` methods, and call `check` every period."""

    def __init__(self, task: Task, machine: Machine) -> None:
        rig = task.rig
        self._task = task
        self._machine = machine
        self._settings = rig.guard
        self._envelope = rig.envelope
        self._period = math.tau / machine.frequency
        self._calm_speed = _CALM_SHARE * rig.envelope * machine.frequency
        self._monitor = MotionMonitor(machine)
        self._corridor = Corridor(rig.planner, rig.planner.yaw_radius)
        self._following = FollowingWatch(machine)
        self._pushes = PushWatch(rig.guard.push, self._period)
        self._trend = SwingTrend(self._period)
        self._drift = Drift(self._period)

        self._joints: JointState | None = None
        self._job: Job | None = None
        self._passive_stamp = -math.inf
        self._travelled = -math.inf
        self._load_changed = -math.inf
        self._lag = 0.0

        self._finding: Finding | None = None
        self._off_path = 0.0
        self._damping_room = 0.0
        self._largest_swing = math.inf
        self._calm_since = math.inf
        self._slow_until = -math.inf
        self._slow_cause = ""
        self._way_on_is_checked = False
        self.stops = StopLog()

    def see_joints(self, state: JointState) -> None:
        self._joints = state
        self._monitor.add_joints(state)

    def see_passive(self, state: PassiveState) -> None:
        self._passive_stamp = state.stamp
        self._monitor.add_passive(state)

    def see_path(self, path: Path) -> None:
        if self._corridor.add(path) and self._standing:
            self._way_on_is_checked = True

    def see_job(self, job: Job) -> None:
        if self._job is None or job.held != self._job.held:
            self._load_changed = -math.inf if self._job is None else job.stamp
            self._monitor.carry(self._task.blocks.get(job.held), job.held_offset)
        self._job = job
        self._monitor.has_new_load = job.stamp < self._load_changed + self._period
        self._monitor.is_landing = job.landing
        self._monitor.is_descending = self._is_descending
        if job.motion == FOLLOW_PATH:
            self._travelled = job.stamp

    def see_tracking(self, tracking: Tracking) -> None:
        """Only the MPC's setpoint is used, to see whether the grip follows it."""
        grip = self._monitor.position_at(tracking.stamp)
        self._lag = 0.0 if grip is None or not tracking.solved else math.dist(grip, tracking.reference[XYZ])

    @property
    def _standing(self) -> bool:
        joints = self._joints
        return joints is not None and joints.braking and is_at_rest(joints, self._machine)

    @property
    def _is_descending(self) -> bool:
        return self._job is not None and self._job.motion == FOLLOW_PATH and self._job.phase in ("descend", "lower")

    def check(self, now: float) -> GuardState:
        """What the crane may do from `now` (s) on."""
        joints = self._joints
        motion = None
        findings: list[Finding | None]
        if joints is None or not now - joints.stamp < oldest_usable_state(joints):
            findings = [Finding("stop", "blind", "no joint states are coming through")]
        else:
            if not self._standing and max(joints.command_age, joints.command_transit) > _POOR_LINK:
                self._slow_down(now, "commands are late or lost")
            if abs(now - self._passive_stamp) < _OLDEST_SWING:
                motion = self._monitor.latest()
            findings = [self._following_error(joints), self._link_fault(joints), *self._watch(joints, motion)]
        self._decide(now, [finding for finding in findings if finding], motion)
        return self._state(now)

    def _following_error(self, joints: JointState) -> Finding | None:
        name = self._following.held_back_joint(joints, self._standing)
        if name is None:
            return None
        return Finding("brake", "contact", f"contact: something holds the joint {name} back from its reference")

    def _link_fault(self, joints: JointState) -> Finding | None:
        if joints.drives_off:
            return Finding("stop", "link", "the drives are off")
        if joints.out_of_step or joints.command_age > _COMMAND_SILENCE:
            return Finding("stop", "link", "the commands do not reach the joint controller in time")
        return None

    def _watch(self, joints: JointState, motion: Motion | None) -> list[Finding | None]:
        """What the gripper's motion gives cause for."""
        is_calm = self._standing or (motion is not None and motion.speed < self._calm_speed)
        if self._corridor.is_empty and is_calm:
            self._corridor.add_point(self._monitor.hanging_pose(joints))
        if motion is None:
            return [Finding("stop", "blind", "the passive joints are not measured")]
        if self._corridor.is_empty:
            return [Finding("stop", "blind", "the guard has not heard of the path")]

        self._off_path = self._corridor.distance(motion.grip_pose)
        self._trend.add(motion.stamp, motion.swing)
        self._drift.add(motion.stamp, self._off_path)
        pushed = self._pushes.add(motion)
        self._allow_room_for_damping(motion)

        findings: list[Finding | None] = [None if self._standing else self._reason_to_brake(motion)]
        if pushed and not self._standing:
            findings.append(Finding("stop", "shove", "the gripper was shoved, or struck something"))
        if motion.zeroed and self._off_path > self._settings.stop_at * self._envelope:
            findings.append(Finding("stop", "off_path", f"the grip is {1000 * self._off_path:.0f} mm off its path"))
        if motion.zeroed and self._off_path > self._settings.slow_at * self._envelope:
            self._slow_down(motion.stamp, "the grip has strayed from its path")
        return findings

    def _allow_room_for_damping(self, motion: Motion) -> None:
        """A swing that the MPC did not cause may take the grip outside the envelope, and so may damping it."""
        just_pushed = motion.stamp < self._pushes.last_push + self._period / 4
        if self._standing or just_pushed or not motion.zeroed:
            swing = motion.swing if motion.zeroed else motion.swing + _UNZEROED_ERROR
            self._damping_room = max(self._damping_room, _DAMPING_ROOM * self._monitor.pendulum_length * swing)
        elif self._finding is None:
            self._damping_room = 0.0

    def _slow_down(self, now: float, cause: str) -> None:
        self._slow_until = now + _SLOW_PERIODS * self._period
        self._slow_cause = cause

    def _reason_to_brake(self, motion: Motion) -> Finding | None:
        mpc = self._task.rig.mpc
        travelling = motion.stamp < self._travelled + self._period
        length = self._monitor.pendulum_length
        gust_swing = min(_GUST_ROOM * self._monitor.background.gusts, _MOST_GUST_ROOM * self._envelope / length)
        # In gusts, braking would only leave the load to the wind.
        room = self._damping_room + gust_swing * length
        usual_swing = mpc.calm_swing + gust_swing + (2 * mpc.acceleration / GRAVITY if travelling else 0.0)
        if self._trend.grows_past(usual_swing) or motion.swing > self._largest_swing:
            return Finding("brake", "swing", "the swing grows although it is being damped; check the IMUs' mounts")
        if self._pushes.is_pressed(motion.stamp):
            return Finding("brake", "contact", "contact or strong wind keeps pushing the gripper aside")
        # A blow that takes a gyro past its range cannot be measured as a push, but shows in the swing.
        is_struck = self._pushes.last_push == motion.stamp or motion.swing > usual_swing
        if is_struck and self._is_descending:
            # A finger that lands on something levers the gripper aside, by several times each further millimetre.
            return Finding("brake", "contact", "contact or a shove on the way down")
        if self._joints is not None and self._link_fault(self._joints):
            return None  # the joints are already on their way to rest along the path, which braking would leave
        if self._drift.distance_if_braked > self._settings.brake_at * self._envelope + room:
            cause = f"the grip is {1000 * self._off_path:.0f} mm off its path, and the MPC does not bring it back"
            return Finding("brake", "off_path", cause)
        if self._lag > self._envelope + room:
            return Finding("brake", "off_path", f"the grip trails its reference by {1000 * self._lag:.0f} mm")
        return None

    def _decide(self, now: float, findings: list[Finding], motion: Motion | None) -> None:
        """A stricter finding takes over at once. The way back leads from `brake` through `stop` and `slow`."""
        worst = max(findings, key=lambda finding: finding.severity, default=None)
        present = self._finding
        must_brake = worst is not None and worst.action == "brake"
        if worst is not None and (present is None or worst.severity > present.severity):
            self._begin_stop(now, worst, motion)
        elif present is not None and self._way_on_is_checked and not (must_brake or self._pushes.is_pressed(now)):
            if present.action == "brake":
                self._largest_swing = _REGROWTH * self._trend.recent_peak + self._task.rig.mpc.calm_swing
            self._finding = present._replace(action="stop")
        calm = worst is None and motion is not None and (motion.speed < self._calm_speed or not motion.zeroed)
        self._calm_since = min(self._calm_since, now) if calm else math.inf
        if self._finding and self._finding.action == "stop" and now >= self._calm_since + self._period / 2:
            self._finding = None
            self._largest_swing = math.inf
        if motion is not None:
            self.stops.follow(motion, has_ended=self._standing or self._finding is None)

    def _begin_stop(self, now: float, finding: Finding, motion: Motion | None) -> None:
        """It counts as a protective stop unless the crane was only standing or holding its place anyway."""
        self._finding = finding
        self._way_on_is_checked = False
        self._calm_since = math.inf
        if finding.action == "brake" or now < self._travelled + _TRAVEL_MEMORY:
            self.stops.begin(now, finding.kind, finding.cause, self._off_path, motion or self._monitor.latest())

    def _state(self, now: float) -> GuardState:
        action: Literal["go", "slow", "stop", "brake"] = "go"
        cause = ""
        if self._finding is not None:
            action = self._finding.action
            cause = self._finding.cause
        elif now < self._slow_until:
            action = "slow"
            cause = self._slow_cause
        pressed = self._pushes.is_pressed(now)
        gusts = self._monitor.background.wind_gusts * self._monitor.pendulum_length
        stops = tuple(self.stops.latest)
        return GuardState(now, action, cause, self._off_path, self._standing, pressed, stops, gusts)
