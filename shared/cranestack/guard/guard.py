"""The guard's rules. docs/safety.md explains them.

It watches the distance from the checked paths, the following error, a swing that grows, and contact. It answers
with one of four actions, each stricter than the one before:

    go      follow the path
    slow    follow it at reduced speed
    stop    stop on the path and damp the swing; it ends when the load is calm and on a checked path
    brake   the MPC is cut off and the joints brake; it ends when a path from where they stand has been checked
"""

import dataclasses
import math
from typing import Literal, NamedTuple

from cranestack.corridor import Corridor
from cranestack.files.task import Task
from cranestack.geometry import GRAVITY, XYZ, Array
from cranestack.guard.motion import WINDOW_PERIODS, Motion, MotionMonitor
from cranestack.guard.trends import Drift, SwingTrend
from cranestack.link.following import FollowingLimits
from cranestack.link.workstation import is_at_rest, oldest_usable_state
from cranestack.messages import FOLLOW_PATH, GuardState, Job, JointState, PassiveState, Path, Stop, StopKind, Tracking
from cranestack.model.machine import Machine

_OLDEST_SWING = 0.15
_COMMAND_SILENCE = 0.25
_TRAVEL_MEMORY = 0.5
"""s. The passive joints' greatest age; when commands count as missing; and how long after a `go` it is under way."""
_POOR_LINK = 0.15
"""s. With commands so late, or so far apart, the crane slows down."""
_CONTACT_WINDOWS = 2.5
"""A blow is over sooner than this. A push that lasts longer is contact."""
_DAMPING_ROOM = 3.0
"""To damp a swing, the MPC may take the grip so many times the swing's reach further from the path."""
_UNZEROED_ERROR = math.radians(3)
_CALM_SHARE = 0.2
"""The load is calm when it moves no faster than a swing that reaches this share of the envelope."""
_REGROWTH = 1.3
"""When the MPC takes over from braked joints to damp a swing, that may grow by this factor and a calm swing."""
_SLOW_PERIODS = 3.0
_MISSES_IN_A_ROW = 2
_KEPT_STOPS = 4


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
        self._joint_names = [machine.names[joint] for joint in machine.actuated]
        self._period = math.tau / machine.frequency
        self._calm_speed = _CALM_SHARE * rig.envelope * machine.frequency
        self._monitor = MotionMonitor(machine)
        self._corridor = Corridor(rig.planner, rig.planner.yaw_radius)
        self._following = FollowingLimits(machine)
        self._trend = SwingTrend(self._period)
        self._drift = Drift(self._period)

        self._joints: JointState | None = None
        self._job: Job | None = None
        self._passive_stamp = -math.inf
        self._travelled = -math.inf
        self._lag = 0.0
        self._following_stops: int | None = None
        self._following_misses = 0

        self._finding: Finding | None = None
        self._off_path = 0.0
        self._damping_room = 0.0
        self._largest_swing = math.inf
        self._shoved = -math.inf
        self._pushed_since = math.inf
        self._calm_since = math.inf
        self._slow_until = -math.inf
        self._slow_cause = ""
        self._way_on_is_checked = False
        self._stops: list[Stop] = []
        self._stopping_from: Array | None = None
        self.stops_so_far = 0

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
            self._monitor.carry(self._task.blocks.get(job.held), job.held_offset)
        self._job = job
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
        findings: list[Finding | None] = []
        motion = None
        if joints is None or not now - joints.stamp < oldest_usable_state(joints):
            findings.append(Finding("stop", "blind", "no joint states are coming through"))
        else:
            findings += [self._following_error(joints), self._link_fault(joints)]
            if not self._standing and max(joints.command_age, joints.command_transit) > _POOR_LINK:
                self._slow_down(now, "commands are late or lost")
            motion = self._monitor.latest() if now - self._passive_stamp < _OLDEST_SWING else None
            if self._corridor.is_empty and (self._standing or (motion and motion.speed < self._calm_speed)):
                self._corridor.add_point(self._monitor.hanging_pose(joints))
            if motion is None:
                findings.append(Finding("stop", "blind", "the passive joints are not measured"))
            elif self._corridor.is_empty:
                findings.append(Finding("stop", "blind", "the guard has not heard of the path"))
            else:
                findings += self._watch(motion)
        self._decide(now, [finding for finding in findings if finding], motion)
        return self._state(now)

    def _following_error(self, joints: JointState) -> Finding | None:
        """The joint controller's own stop, or the same limit if that controller has a looser one."""
        joint = None
        if joints.reference_position.size:
            measured = joints.position.tolist(), joints.velocity.tolist()
            joint = self._following.exceeded(
                joints.reference_position.tolist(), joints.reference_velocity.tolist(), *measured
            )
        self._following_misses = 0 if joint is None or self._standing else self._following_misses + 1
        stopped = joints.following_stop or self._following_stops not in (None, joints.following_stops)
        self._following_stops = joints.following_stops
        if not stopped and self._following_misses < _MISSES_IN_A_ROW:
            return None
        name = self._joint_names[joints.stopped_joint if stopped or joint is None else joint]
        return Finding("brake", "contact", f"contact: something holds the joint {name} back from its reference")

    def _link_fault(self, joints: JointState) -> Finding | None:
        if joints.drives_off:
            return Finding("stop", "link", "the drives are off")
        if joints.out_of_step or joints.command_age > _COMMAND_SILENCE:
            return Finding("stop", "link", "the commands do not reach the joint controller in time")
        return None

    def _watch(self, motion: Motion) -> list[Finding | None]:
        self._off_path = self._corridor.distance(motion.pose)
        self._trend.add(motion.stamp, motion.swing)
        self._drift.add(motion.stamp, self._off_path)
        pushed = motion.push is not None and motion.push > self._settings.push
        if motion.push is not None:
            self._pushed_since = min(self._pushed_since, motion.stamp) if pushed else math.inf
        if pushed:
            self._shoved = motion.stamp
        # A swing that the MPC did not cause may take the grip outside the envelope, and so may damping it.
        if self._standing or not motion.zeroed or motion.stamp < self._shoved + self._period / 4:
            swing = motion.swing + (0.0 if motion.zeroed else _UNZEROED_ERROR)
            self._damping_room = max(self._damping_room, _DAMPING_ROOM * self._monitor.pendulum_length * swing)
        elif self._finding is None:
            self._damping_room = 0.0

        findings: list[Finding | None] = [None if self._standing else self._reason_to_brake(motion)]
        if pushed and not self._standing:
            findings.append(Finding("stop", "shove", "the gripper was shoved, or struck something"))
        if motion.zeroed and self._off_path > self._settings.stop_at * self._envelope:
            findings.append(Finding("stop", "off_path", f"the grip is {1000 * self._off_path:.0f} mm off its path"))
        if motion.zeroed and self._off_path > self._settings.slow_at * self._envelope:
            self._slow_down(motion.stamp, "the grip has strayed from its path")
        return findings

    def _slow_down(self, now: float, cause: str) -> None:
        self._slow_until = now + _SLOW_PERIODS * self._period
        self._slow_cause = cause

    def _reason_to_brake(self, motion: Motion) -> Finding | None:
        mpc = self._task.rig.mpc
        travelling = motion.stamp < self._travelled + self._period
        usual_swing = mpc.calm_swing + (2 * mpc.acceleration / GRAVITY if travelling else 0.0)
        if self._trend.grows_past(usual_swing) or motion.swing > self._largest_swing:
            return Finding("brake", "swing", "the swing grows although it is being damped; check the IMUs' mounts")
        if self._is_pressed(motion.stamp):
            return Finding("brake", "contact", "contact or strong wind keeps pushing the gripper aside")
        if self._shoved == motion.stamp and self._is_descending:
            # A finger that lands on something levers the gripper aside, by several times each further millimetre.
            return Finding("brake", "contact", "contact or a shove on the way down")
        if self._joints is not None and self._link_fault(self._joints):
            return None  # the joints are already on their way to rest along the path, which braking would leave
        if self._drift.distance_if_braked > self._settings.brake_at * self._envelope + self._damping_room:
            cause = f"the grip is {1000 * self._off_path:.0f} mm off its path, and the MPC does not bring it back"
            return Finding("brake", "off_path", cause)
        if self._lag > self._envelope + self._damping_room:
            return Finding("brake", "off_path", f"the grip trails its reference by {1000 * self._lag:.0f} mm")
        return None

    def _is_pressed(self, stamp: float) -> bool:
        lasting = self._shoved - self._pushed_since >= _CONTACT_WINDOWS * WINDOW_PERIODS * self._period
        return lasting and stamp < self._shoved + self._period

    def _decide(self, now: float, findings: list[Finding], motion: Motion | None) -> None:
        """A stricter finding takes over at once. The way back leads from `brake` through `stop` and `slow`."""
        worst = max(findings, key=lambda finding: finding.severity, default=None)
        present = self._finding
        must_brake = worst is not None and worst.action == "brake"
        if worst is not None and (present is None or worst.severity > present.severity):
            self._begin_stop(now, worst, motion)
        elif present is not None and self._way_on_is_checked and not (must_brake or self._is_pressed(now)):
            if present.action == "brake":
                self._largest_swing = _REGROWTH * self._trend.recent_peak + self._task.rig.mpc.calm_swing
            self._finding = present._replace(action="stop")
        calm = worst is None and motion is not None and (motion.speed < self._calm_speed or not motion.zeroed)
        self._calm_since = min(self._calm_since, now) if calm else math.inf
        if self._finding and self._finding.action == "stop" and now >= self._calm_since + self._period / 2:
            self._finding = None
            self._largest_swing = math.inf
        if motion is not None and self._stopping_from is not None:
            distance = max(self._stops[-1].distance, math.dist(motion.pose[XYZ], self._stopping_from))
            self._stops[-1] = dataclasses.replace(self._stops[-1], distance=distance)
            if self._standing or self._finding is None:
                self._stopping_from = None

    def _begin_stop(self, now: float, finding: Finding, motion: Motion | None) -> None:
        """It counts as a protective stop unless the crane was only standing or holding its place anyway."""
        self._finding = finding
        self._way_on_is_checked = False
        self._calm_since = math.inf
        if finding.action == "brake" or now < self._travelled + _TRAVEL_MEMORY:
            self.stops_so_far += 1
            stop = Stop(self.stops_so_far, now, finding.kind, finding.cause, 0.0, self._off_path)
            self._stops = [*self._stops[1 - _KEPT_STOPS :], stop]
            last_known = motion or self._monitor.latest()
            self._stopping_from = None if last_known is None else last_known.pose[XYZ]

    def _state(self, now: float) -> GuardState:
        action: Literal["go", "slow", "stop", "brake"] = "go"
        cause = ""
        if self._finding is not None:
            action = self._finding.action
            cause = self._finding.cause
        elif now < self._slow_until:
            action = "slow"
            cause = self._slow_cause
        return GuardState(now, action, cause, self._off_path, self._standing, self._is_pressed(now), tuple(self._stops))
