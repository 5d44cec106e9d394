"""What the stages tell each other. Each class is one Arrow struct; docs/streams.md lists the streams.

`stamp` is the time of measurement in seconds on the workstation's monotonic clock. Poses are
(x, y, z, yaw) in the base frame. Commands and results are states that their sender repeats, so a lost
message or a restarted receiver loses nothing.

A field with a default was added after the first release. A sender or a recording may lack it, so its default
must mean "not known".
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Final, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cranestack.geometry import Array

Vector: TypeAlias = Annotated[Array, 1]
Matrix: TypeAlias = Annotated[Array, 2]


def _unknown_vector() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Message:
    """Anything that goes over a stream."""

    stamp: float


@dataclass(frozen=True, eq=False)
class Image(Message):
    """`pixels` is (height, width, 3) RGB or (height, width) grey; `distortion` is k1 k2 p1 p2 k3."""

    pixels: NDArray[np.uint8]
    focal: Vector
    center: Vector
    distortion: Vector


@dataclass(frozen=True, eq=False)
class Depth(Message):
    """A depth image without distortion, which was exposed together with the `Image` of the same stamp.

    `pixels` (height, width) count in `unit` (m) along the optical axis, and 0 means that there is no return.
    """

    pixels: NDArray[np.uint16]
    unit: float
    focal: Vector
    center: Vector
    position: Vector
    quaternion: Vector
    """The pose of this image's optical frame in that of the colour camera."""
    camera_focal: Vector
    camera_center: Vector
    """px. The colour camera's intrinsics from the factory. A measured lens corrects depth by its difference to them."""


@dataclass(frozen=True, eq=False)
class Scan(Message):
    """A lidar's returns, (n, 3) in m in its own frame and in any order. A ray without a return has no row."""

    points: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class ImuSamples(Message):
    """Raw samples of the IMUs above and below the passive joints, in each one's own frame. A row holds the
    time, three rates (rad/s) and three specific forces (m/s^2). An IMU with nothing new has no rows."""

    upper: Matrix
    lower: Matrix


@dataclass(frozen=True, eq=False)
class JointState(Message):
    """The actuated joints. `clock_offset` (s) is workstation time minus controller time. `command_age` (s)
    is how long the controller has had no new command; `braking`: it follows none."""

    position: Vector
    velocity: Vector
    clock_offset: float
    command_age: float
    braking: bool
    link_version: int = 1
    """The newest version of the datagrams that the controller speaks. The fields below need version 2."""
    reference_position: Vector = _unknown_vector()
    reference_velocity: Vector = _unknown_vector()
    """What the servo is asked to follow."""
    command_transit: float = 0.0
    """s. How long the last command took from its planning to its arrival."""
    drives_off: bool = False
    out_of_step: bool = False
    """The last plan that came due began too far from the reference, and is not followed."""
    following_stop: bool = False
    """The controller stands, because the joint with the index `stopped_joint` did not follow."""
    following_stops: int = 0
    stopped_joint: int = 0
    effort: Vector = _unknown_vector()
    """N m or N. What each drive exerts, from torque or pressure sensors, as a mean since the last state."""
    drive_command: Vector = _unknown_vector()
    """What each drive was last asked for: a servo's position, or a valve's speed."""


ImuCheck: TypeAlias = Literal["unavailable", "pending", "passed"]
"""Whether the IMUs have been seen to answer a motion as the model says; `unavailable` if nothing looks."""


@dataclass(frozen=True, eq=False)
class PassiveState(Message):
    """`zeroed`: biases were measured at rest. `saturated`: a gyro is past its range, or just was."""

    angle: Vector
    rate: Vector
    zeroed: bool
    saturated: bool
    imu_check: ImuCheck = "unavailable"
    imu_fault: str = ""
    """How an IMU last disagreed with its calibration, at rest or in the wiggle test."""
    lean_doubt: float = 0.0
    """rad. How wrong the angles may be, because a lean of the gripper has not yet been told from a bias."""


@dataclass(frozen=True, eq=False)
class GripperCommand(Message):
    """Move the fingers to `width` (m); 0 grips. Each new order has a higher `id`."""

    id: int
    width: float


NO_GRIPPER_COMMAND = 0
"""`GripperState.command` before the first command."""
MAX_GRIPPER_ORDER_AGE = 0.3
"""s. A real gripper does not act on an older command or job."""


@dataclass(frozen=True, eq=False)
class GripperState(Message):
    """`command` is the id of the command in force. `holding`: the fingers stalled while closing."""

    command: int
    width: float
    moving: bool
    holding: bool


@dataclass(frozen=True, eq=False)
class Sighting:
    """The centre of a block's top face and that face's axes in the base frame, with the position's covariance."""

    id: int
    position: Vector
    quaternion: Vector
    covariance: Matrix
    count: int
    """The images behind this estimate since the block last moved."""
    corners: Matrix
    """Where the marker was in the newest image (px), (4, 2)."""
    tilt: float = 0.0
    """rad. The least tilt that the images prove."""
    in_grip: Vector = _unknown_vector()
    """For a block between the fingers: its pose in the grip frame in the newest image, as `BlockState` has it."""
    scale: float = 0.0
    """The marker's printed size as a share of its listed size, as far as that is known and allowed for."""
    scale_error: float = 0.0
    """The standard deviation of `scale`. All images share this error, so `covariance` leaves it out."""
    scale_lever: Vector = _unknown_vector()
    """m. How far `position` moves for each unit of `scale`. In one image, this is the line of sight."""
    marker_from_face: Vector = _unknown_vector()
    """The pose of the face in the frame of its marker, which may be stuck on off centre and askew."""
    bearing_error: float = 0.0
    """rad. The standard deviation of the camera's attitude that all images share, and `covariance` leaves out."""


@dataclass(frozen=True, eq=False)
class Sightings(Message):
    """The task's markers in one image. `between_fingers` has the id of any marker, listed in the task or not,
    whose block would lie between the fingers."""

    markers: tuple[Sighting, ...]
    between_fingers: tuple[int, ...] = ()
    landmarks: tuple[Sighting, ...] = ()
    """The task's landmarks, each from this image alone. They are measured in only some of the images."""
    drift: float = 0.0
    """m. How far markers that lie still have seemed to move so far, as the camera moved over them."""
    by_shape: bool = False
    """These are the unmarked blocks in one depth image or scan. A thing between the fingers may then be `NO_BLOCK`."""
    trouble: str = ""
    """Why the range sensor shows nothing. Such a message is no view, and its stamp is the time of sending."""
    withdrawn: tuple[int, ...] = ()
    """The ids that were given to boxes which have turned out to be no unmarked blocks."""


@dataclass(frozen=True, eq=False)
class BlockState:
    """`pose` is the block's centre, from `count` images of which the last was exposed at `seen`."""

    id: int
    status: Literal["loose", "held", "placed"]
    pose: Vector
    seen: float
    count: int
    level: bool
    rise: float = 0.0
    """m. How far above `pose` the camera measured the block, before it was put onto the surface below it."""
    tilt: float = 0.0
    """rad. The least tilt that the images prove."""
    in_grip: Vector = _unknown_vector()
    """For a block between the fingers: the pose that it would have if it were set down and so came level, in the
    grip's level frame (x, y, z, yaw), from the image of `seen` alone."""


@dataclass(frozen=True, eq=False)
class Hidden:
    """What a stacked block must stand on, as a box. `under` is that block's id, or -1 once it has been taken."""

    under: int
    pose: Vector
    size: Vector


@dataclass(frozen=True, eq=False)
class World(Message):
    """`stamp` is the exposure time of the newest image, and `between_fingers` is that image's.

    With unmarked blocks the newest range view counts as well, and `stamp` is the earlier of the two.
    """

    blocks: tuple[BlockState, ...]
    hidden: tuple[Hidden, ...]
    between_fingers: tuple[int, ...] = ()
    base_from_site: Vector = _unknown_vector()
    """Where the site really is: the pose in the base frame of the frame that the task's coordinates are in."""
    landmarks: tuple[int, ...] = ()
    """The ids of the landmarks that have been measured well."""
    misfit: float = 0.0
    """m. How far things that lie still seem to be from where they must be. A wrong calibration makes it large."""
    range_stamp: float = -1.0
    """The exposure time of the newest range view in which unmarked blocks were looked for."""
    range_trouble: str = ""
    """Why no such views are coming, if the stage that makes them knows."""


@dataclass(frozen=True, eq=False)
class SiteMap(Message):
    """What the range sensor has shown of the site, up to its frame of `stamp`. `trouble` says why no newer one counts.

    A row of `solid` or `unseen` is a box that stands on the `floor`: its least x and y, its greatest x and y, and its
    top (m). `sight` (m) is how far along the path of `move` the ground is in view right now.
    """

    solid: Matrix
    unseen: Matrix
    floor: float
    move: int
    sight: float
    trouble: str


@dataclass(frozen=True, eq=False)
class Placed:
    """The block `id` was let go at `pose`, at `time`."""

    id: int
    pose: Vector
    time: float


Phase: TypeAlias = Literal[
    "inspect",
    "start",
    "search",
    "approach",
    "descend",
    "grasp",
    "carry",
    "lower",
    "release",
    "retreat",
    "verify",
    "tour",
    "hold",
    "end",
]


MotionOrder: TypeAlias = Literal["go", "hold", "still"]
FOLLOW_PATH: Final = "go"
DAMP_IN_PLACE: Final = "hold"
"""Stop on the path, and go on damping the swing."""
KEEP_JOINTS_STILL: Final = "still"
"""No feedback: the joints stand, and the gripper swings freely."""

NO_BLOCK: Final = -1
"""In place of a block's id."""


Verb: TypeAlias = Literal["pause", "resume", "set_down", "retry", "skip", "confirm", "speed", "ask", "damping"]
SLOWEST_SHARE: Final = 0.1
"""The least share of the top speed that an operator may choose."""


@dataclass(frozen=True, eq=False)
class Command(Message):
    """An operator's command to the job. Each has a higher `id`, and is repeated until `Job.operator` shows that.

    `value` is the share of the top speed for `speed`, and 1 or 0 for `ask` and `damping`.
    """

    id: int
    verb: Verb
    value: float


@dataclass(frozen=True, eq=False)
class Controls(Message):
    """What an operator is holding down. It is sent for as long as anybody has the console open.

    `held_at` is the time of the newest picture that the operator's page has answered, so a late answer is an old one.
    `jog` is -1 to 1 along x, y, z and yaw. `goal` is empty, a spot (x, y) or a pose, and `go` is held to travel there.
    """

    held_at: float
    jog: Vector
    goal: Vector
    go: bool


OperatorMode: TypeAlias = Literal["working", "paused", "asking", "stuck", "setting_down"]
DrivingState: TypeAlias = Literal["busy", "idle", "planned", "moving", "arrived", "blocked"]
"""It is `busy` from a pause until the crane can be driven."""


@dataclass(frozen=True, eq=False)
class OperatorState:
    """How the job stands with its operator. The defaults are those of a job that nobody has touched."""

    mode: OperatorMode = "working"
    notice: str = ""
    """The open question, why the job is stuck, or what came of the operator's last action."""
    command: int = 0
    refusal: str = ""
    """The id of the last `Command`, and why it was not carried out."""
    speed: float = 1.0
    asks: bool = False
    parks: bool = False
    """The held block is to be set down, even if that is paused."""
    damping: bool = True
    driving: DrivingState = "idle"
    goal: Vector = _unknown_vector()
    """The goal in `Controls` to which `driving` refers."""


@dataclass(frozen=True, eq=False)
class Job(Message):
    """The sequencer's state. `block` is the one being worked on and `held` the one in the fingers, or `NO_BLOCK`.
    `held_offset` is the held block's pose in the grip frame, and `motion` is the order to the MPC."""

    outcome: Literal["running", "done", "failed"]
    reason: str
    phase: Phase
    block: int
    motion: MotionOrder
    held: int
    held_offset: Vector
    placed: tuple[Placed, ...]
    slow: bool = False
    """Follow the path at reduced speed."""
    wiggle: int = 0
    """When this number rises while `motion` is `still`, the joints make the wiggle test's small move."""
    doubts: tuple[str, ...] = ()
    """Why the job, even when it is done, cannot claim success."""
    feel: bool = False
    """Stop as soon as a support takes the held block's weight."""
    landing: bool = False
    """The held block is creeping onto its support or off it, so contact is expected."""
    speed_limit: float = 0.0
    """m/s. The most at which the crane can stop within what it sees, or that its operator allows; 0 is no limit."""
    step: int = -1
    """The index of the placement that is being worked on."""
    skipped: tuple[int, ...] = ()
    """The steps that the operator has left out."""
    operator: OperatorState = OperatorState()


@dataclass(frozen=True, eq=False)
class Move(Message):
    """Take the grip point to the first of `goals` (n, 4) that can be reached. A `straight` move is a line
    that may touch; any other keeps the planner's clearance. `ignore` is a block that is no obstacle, or -1."""

    id: int
    goals: Matrix
    straight: bool
    speed: float
    width: float
    held: int
    held_offset: Vector
    ignore: int
    base_from_site: Vector = _unknown_vector()
    """Where the job takes the site to be, as in `World`."""
    stops_short: bool = False
    """This straight move keeps the clearance, and ends wherever it would lose that."""


@dataclass(frozen=True, eq=False)
class Path(Message):
    """The answer to a `Move`: a clamped, uniform quadratic B-spline, or the `reason` why there is none.
    `revision` counts the answers to one move; `goal` indexes its goals; `posture` holds all joints there."""

    move: int
    revision: int
    reason: str
    goal: int
    control_points: Matrix
    posture: Vector
    speed: float
    iterations: int
    ensemble: Matrix
    """The best splines of the last iteration: a row of control points for each, flattened."""
    rechecked: bool = False
    """The planner checks this path against the site again and again, and repeats it while it is clear."""


@dataclass(frozen=True, eq=False)
class Plan(Message):
    """Accelerations (knots, actuated joints), `step` seconds apart from `start`. No knots means: brake."""

    start: float
    step: float
    accelerations: Matrix
    clock_offset: float
    link_version: int = 1
    position: Vector = _unknown_vector()
    velocity: Vector = _unknown_vector()
    """With version 2 of the link, the servo's reference at `start`."""
    trims: Vector = _unknown_vector()
    """What the joint controller is to allow for: each drive's extra lag (s), then gain error, then dead band."""


TouchState: TypeAlias = Literal["unavailable", "ready", "feeling", "touching", "felt"]
"""Whether the joints report efforts and the MPC feels for a support; then whether that bears some load, or all."""


@dataclass(frozen=True, eq=False)
class Tracking(Message):
    """One MPC cycle. `progress` is 0 to 1; `arrived`: the reference rests at the path's end. `pose`,
    `speed` (m/s) and `swing_rate` (rad/s) are the grip frame's, as estimated. `trouble` says why the MPC
    holds of its own accord, if it does. Counts are totals since the MPC started."""

    move: int
    revision: int
    progress: float
    path_rate: float
    path_acceleration: float
    arrived: bool
    reference: Vector
    reference_velocity: Vector
    joints: Vector
    pose: Vector
    speed: float
    swing_rate: float
    zeroed: bool
    trouble: str
    solved: bool
    qp_iterations: int
    residual: float
    """The largest gap in the dynamics of the solver's guess, in the states' units."""
    step_time: float
    failures: int
    deadline_misses: int
    imu_check: ImuCheck = "unavailable"
    imu_fault: str = ""
    """As in the `PassiveState` that this cycle used."""
    lean_doubt: float = 0.0
    """Likewise."""
    rest_lean: Vector = _unknown_vector()
    """rad. The x and y of the grip frame's z axis when the gripper hangs at rest, as far as that is learnt."""
    trims: Vector = _unknown_vector()
    """As in `Plan`."""
    touch: TouchState = "unavailable"


StopKind: TypeAlias = Literal["blind", "link", "shove", "off_path", "contact", "swing"]


@dataclass(frozen=True, eq=False)
class Stop:
    """A protective stop, numbered from 1. `distance` (m) is how far the grip has gone since `stamp`, until the
    joints were at rest; `off_path` (m) is how far it was from its path at `stamp`."""

    number: int
    stamp: float
    kind: StopKind
    cause: str
    distance: float
    off_path: float


@dataclass(frozen=True, eq=False)
class GuardState(Message):
    """What the guard allows: to `go`, to go `slow`, to `stop` on the path and damp the swing, or only to `brake`.

    `off_path` (m) is the grip's measured distance from the checked paths. `standing`: the joints are at rest.
    `pressed`: something keeps pushing the gripper aside. `stops` holds the latest few.
    """

    action: Literal["go", "slow", "stop", "brake"]
    cause: str
    off_path: float
    standing: bool
    pressed: bool
    stops: tuple[Stop, ...]
    gusts: float = 0.0
    """m. How far a usual gust of the last few swings would push the empty gripper."""


@dataclass(frozen=True, eq=False)
class Done(Message):
    """The run is over, and every node ends."""

    success: bool
    reason: str


@dataclass(frozen=True, eq=False)
class Disturbance(Message):
    """What an operator does to the simulated world. `values` and `target` depend on the `kind`:

    shove: the amplitude and the heading of the swing (rad).
    move_block: the displacement along x and y (m) of the block whose id is the `target`.
    wind: its mean speed (m/s).
    kill: none. The `target` is a node's id.
    """

    kind: Literal["shove", "move_block", "wind", "kill"]
    values: Vector
    target: str


@dataclass(frozen=True, eq=False)
class TrueMotion(Message):
    """Ground truth. A row holds the time, then the upper and the lower IMU's rates and specific forces."""

    samples: Matrix
    faults: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TrueScene(Message):
    """Ground truth. `time` counts from the simulation's start. `swing` is the gripper's lean along x and y
    (rad) and their rates. `blocks` has x, y, z, yaw, tilt and speed for each block of the task."""

    time: float
    qpos: Vector
    grip: Vector
    swing: Vector
    blocks: Matrix
    finger_width: float
    finger_speed: float
    collisions: tuple[str, ...]
    drops: int
    limit_excess: float
    shoves: Vector
    """The `time` of each shove so far."""
    faults: tuple[str, ...]
    lag: float
    """s. The furthest that the simulation has been behind the clock."""
    peak_contact: float = 0.0
    """N. The largest contact force so far on the crane or its load, other than the fingers' grip."""
    unsupported_releases: int = 0
    """The `drops` in which the fingers opened."""
    wind: float = 0.0
    """m/s, without the gusts."""
