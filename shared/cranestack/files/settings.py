"""The tunable sections of a rig file, which a task may override. The defaults suit the lab rig."""

import math
from dataclasses import dataclass, field
from typing import Literal

from cranestack.files.keys import Angle, Located, key


@dataclass(frozen=True, kw_only=True)
class Weights(Located):
    """The MPC's cost per second and per squared SI unit of each error. The defaults are the paper's."""

    position: float = key(200.0, low=0, high=1e9)
    """The weight on the grip's distance from the path."""
    yaw: float = key(1000.0, low=0, high=1e9)
    """The weight on the grip's turn from the path's yaw."""
    swing_rate: float = key(0.0, low=0)
    """The weight on the gripper's rate of swing."""
    swing_angle: float = key(0.0, low=0)
    """The weight on the gripper's angle of swing, after a shove."""
    posture: float = key(0.01, low=0)
    """The weight on each joint's distance from its reference posture."""
    speed: float = key(0.1, low=0)
    """The weight on each joint's speed."""
    acceleration: float = key(0.1, low=1e-6)
    """The weight on each actuated joint's acceleration."""
    progress: float = key(0.3, low=0)
    """The weight on the error in progress along the path."""
    progress_rate: float = key(5.0, low=0)
    """The weight on the error in speed along the path."""
    progress_acceleration: float = key(5.0, low=1e-6)
    """The weight on the acceleration along the path."""
    terminal: float = key(1.0, low=0, high=100, unit="s")
    """How long the last state of the horizon counts for."""
    joint_posture: dict[str, float] = field(default_factory=dict)
    """Weights that replace `posture` for single joints, by name."""
    joint_speed: dict[str, float] = field(default_factory=dict)
    """Weights that replace `speed` for single joints, by name."""


@dataclass(frozen=True, kw_only=True)
class MpcSettings(Located):
    """How the model predictive controller follows paths and damps the swing."""

    enabled: bool = True
    """The MPC can be off only in a task that moves nothing."""
    preset: Literal["default", "paper"] = "default"
    """`paper` chooses the paper's formulation, with `paper_weights`."""
    steps: int = key(25, low=5, high=100)
    """The number of steps in the horizon."""
    step: float = key(0.03, low=0.005, high=0.5, unit="s")
    """The length of one step. It must be once or twice the period of the MPC's timer in the graph."""
    lead: float = key(0.006, low=0, high=0.5, unit="s")
    """How far ahead a plan starts: the time that it takes to solve and send it."""
    speed: float = key(0.4, low=0.001, high=10, unit="m/s")
    """The speed limit along the path."""
    acceleration: float = key(0.5, low=0.001, high=10, unit="m/s^2")
    """The acceleration limit along the path."""
    limit_share: float = key(0.7, low=0.01, high=1)
    """The share of the joints' limits that the path's speed profile may use. The rest is for damping."""
    smoothing: float = key(0.3, low=0, high=10, unit="s")
    """The time over which the speed profile is averaged, which limits jerk."""
    lag: float = key(0.005, low=1e-4, high=1, unit="m")
    """The reference waits when the crane trails it by more than this."""
    calm_swing: float = key(math.radians(2), low=1e-3, high=1, angle=Angle.DEGREES)
    """From this amplitude on, damping the swing comes before following the path."""
    calming: float = key(0.8, low=0.01, high=100, unit="s")
    """The time constant with which that priority fades."""
    shoved_position: float = key(0.05, low=0, high=1)
    """The factor on the `position` weight while damping comes first."""
    shoved_swing_rate: float = key(3.0, low=0, high=1000)
    """The factor on the `swing_rate` weight while damping comes first."""
    weights: Weights = Weights()
    """The cost per second and per squared SI unit of each error, with the preset `default`."""
    paper_weights: Weights = Weights()
    """The cost per second and per squared SI unit of each error, with the preset `paper`."""


@dataclass(frozen=True, kw_only=True)
class PlannerSettings:
    """What room the path planner leaves, and how hard it searches."""

    clearance: float = key(0.012, low=0, high=2, unit="m")
    """The distance that the tool, the load and the links keep along the whole path. It covers the tracking error."""
    touch: float = key(0.001, low=1e-5, high=0.1, unit="m")
    """Estimated poses may overlap by this much where things really just touch."""
    swing_allowance: float = key(math.radians(3), low=0, high=0.5, angle=Angle.DEGREES)
    """The tool's links are widened by as much as this lean about the grip point moves them."""
    via_points: int = key(2, low=1, high=32)
    """The number of via points with which the search starts."""
    max_via_points: int = key(8, low=1, high=32)
    """The most via points that a path may have."""
    ensemble: int = key(32, low=8, high=1024)
    """The number of splines that each iteration tries."""
    iterations: int = key(25, low=1, high=10_000)
    """The search ends after so many iterations if it has a path. Counting iterations makes runs repeatable."""
    max_iterations: int = key(400, low=1, high=100_000)
    """The search gives up after so many iterations without a path."""
    yaw_radius: float = key(0.1, low=0.001, high=5, unit="m")
    """In a path's length, a turn counts as an arc of this radius."""
    resolution: float = key(0.02, low=0.001, high=1, unit="m")
    """The spacing of the collision checks of the whole machine. Links keep half of it as an extra margin."""
    map_ceiling: float | None = key(None, low=0.01, high=50, unit="m")
    """With a task's `map`, the height above the floor up to which space must be seen before the tool enters it.
    The default is twice the routine's `view_height`."""
    map_cell: float | None = key(None, low=0.002, high=2, unit="m")
    """The edge of the map's cells. The default is the rig's envelope."""


@dataclass(frozen=True, kw_only=True)
class RoutineSettings:
    """The distances, speeds and retries of searching, picking and placing."""

    view_height: float = key(0.16, low=0.01, high=10, unit="m")
    """The grip's height during a search. It must clear the tallest stack of the supply."""
    view_center: tuple[float, ...] = key((-0.04, 0.0), low=-10, high=10, unit="m", length=2)
    """The centre of the patch that the camera sees from that height, as x and y in the grip frame."""
    view_size: tuple[float, ...] = key((0.18, 0.3), low=0.01, high=20, unit="m", length=2)
    """That patch's edge lengths along x and y of the grip frame."""
    pick_hover: float = key(0.025, low=0.001, high=2, unit="m")
    """How far above a block the gripper stops before it descends."""
    place_hover: float = key(0.035, low=0.001, high=2, unit="m")
    """How far above its place a block stops before it is lowered."""
    look_hover: float = key(0.11, low=0.001, high=5, unit="m")
    """How far above a place on another block it stops, so that the camera can see that block."""
    approach_speed: float = key(0.1, low=0.001, high=2, unit="m/s")
    """The speed of a descent. It is halved until the fingertips have passed the block's top, and doubled for rising."""
    release_gap: float = key(0.0004, low=0, high=0.1, unit="m")
    """How far above its support a block is let go, if the joint controller reports no efforts."""
    finger_room: float = key(0.02, low=0.001, high=1, unit="m")
    """How much wider than a block the fingers open, where there is room."""
    settled_error: float = key(0.0004, low=1e-5, high=0.1, unit="m")
    """The grip has settled only when it is this near to its goal."""
    settled_speed: float = key(0.003, low=1e-4, high=1, unit="m/s")
    """The grip has settled only when it is this slow."""
    patience: float = key(10.0, low=1, high=600, unit="s")
    """How long a step of the routine waits. Data that stays away for six times as long fails the job."""
    attempts: int = key(3, low=1, high=20)
    """How many tries each block gets before the job fails."""


@dataclass(frozen=True, kw_only=True)
class GuardSettings:
    """The bounds at which the guard acts. docs/safety.md explains the guard and the envelope."""

    slow_at: float = key(0.4, low=0.01, high=1)
    """The grip's distance from the checked paths at which the crane slows down, as a share of the envelope."""
    stop_at: float = key(0.55, low=0.01, high=1)
    """The grip's distance from the checked paths at which the crane stops, as a share of the envelope."""
    brake_at: float = key(0.75, low=0.01, high=1)
    """The grip's distance from the checked paths at which all joints brake, as a share of the envelope."""
    push: float = key(math.radians(2), low=1e-3, high=1, angle=Angle.DEGREES)
    """An unexplained torque counts as a push if it would hold the gripper at this lean."""
    following_error: float | None = key(None, low=1e-4, high=1, unit="m")
    """The error at the grip, with the crane at home, that one joint's following limit allows.
    The default is a third of the envelope."""
