"""The rig file: what a description does not say about a crane. See docs/rig-file.md."""

import itertools
import math
from dataclasses import dataclass, field
from pathlib import Path

from cranestack import resources
from cranestack.files.additions import AddedFrame, LinkChanges, Mimic
from cranestack.files.document import Entry
from cranestack.files.keys import SITE_BOUND, Angle, Located, key, not_a_key
from cranestack.files.measured import MeasuredMachine
from cranestack.files.plant import PlantSettings, refuse_valve_errors
from cranestack.files.range_sensors import Lidar, StereoDepth
from cranestack.files.schema import parse, read_versioned
from cranestack.files.settings import GuardSettings, MpcSettings, PlannerSettings, RoutineSettings

RIG_FILE = "rig.yaml"
"""The name of the rig file in a rig's folder."""
_ARC_SHARES = (1 / 16, 7 / 16)
"""Fingers rise all the way as they open only if the share of their rise at half the stroke lies between these."""


@dataclass(frozen=True, kw_only=True)
class Joint(Located):
    """One moving joint. Its values are in rad if it turns, and in m if it slides."""

    passive: bool = False
    """Whether the joint swings freely. The gripper hangs from two such joints."""
    home: float = key(0.0, low=-100, high=100, angle=Angle.EITHER)
    """The joint's position when the crane is at home."""
    range: tuple[float, ...] | None = key(None, low=-100, high=100, length=2, angle=Angle.EITHER)
    """The lowest and the highest position. The default is the description's."""
    speed: float | None = key(None, low=1e-3, high=100, angle=Angle.EITHER)
    """The speed limit, per second. The default is the description's."""
    acceleration: float = key(1.0, low=1e-3, high=100, angle=Angle.EITHER)
    """The acceleration limit, per second squared."""
    following_error: float | None = key(None, low=1e-5, high=1, angle=Angle.EITHER)
    """How far the joint may trail its reference before the crane stops. The default comes from the guard section."""
    stay_home: float = key(0.0, low=0, high=100)
    """The inverse kinematics' weight on keeping this joint at home."""
    rotor_inertia: float = key(0.0, low=0)
    """The drive's inertia as the joint feels it, in kg m^2, or in kg for a joint that slides. 0 takes an MJCF's."""
    damping: float | None = key(None, low=0)
    """Viscous friction, in N m s/rad or N s/m. The default is the description's."""
    friction: float | None = key(None, low=0)
    """Dry friction, in N m or N, which only the simulator has. The default is the description's."""
    locked: bool = False
    """Whether the joint is fixed at its home. One that the gripper does not hang from is locked unless it is listed."""
    mimic: Mimic | None = None
    """For a joint that is coupled to another, where the description does not say so."""

    def __post_init__(self) -> None:
        if self.locked and self.passive:
            raise self.place.error("a joint is either locked or passive")


@dataclass(frozen=True, kw_only=True)
class Thickness(Located):
    """One point on the outline of a finger that tapers."""

    height: float = key(low=0, high=5, unit="m")
    """The height above the fingertip."""
    thickness: float = key(low=0.001, high=5, unit="m")
    """How far the finger reaches outwards from its pad there."""


@dataclass(frozen=True, kw_only=True)
class Gripper(Located):
    """Two parallel fingers that close along y of the grip frame."""

    frame: str
    """The grip frame: the link between the pads, with z up and the fingers closing along y."""
    links: tuple[str, ...]
    """The links that turn with the gripper and must clear obstacles."""
    stroke: float = key(low=0.001, high=5, unit="m")
    """The widest opening between the fingers."""
    speed: float = key(low=0.001, high=5, unit="m/s")
    """How fast the opening changes."""
    force: float = key(low=0.1, unit="N")
    """The gripping force."""
    payload: float = key(low=0.001, unit="kg")
    """The mass of the heaviest block that the gripper may lift."""
    finger_size: tuple[float, ...] = key(low=0.001, high=5, unit="m", length=3)
    """One finger's edge lengths along x, y and z of the grip frame."""
    finger_mass: float = key(low=0.001, unit="kg")
    """One finger's mass."""
    tip: float = key(low=0, high=2, unit="m")
    """How far the fingers reach below the grip frame, at most."""
    arc: tuple[float, ...] = key((0.0, 0.0), low=0, high=1, unit="m", length=2)
    """For fingers that move on an arc: by how much their tips have risen at half the stroke, and at the whole."""
    taper: tuple[Thickness, ...] = ()
    """For fingers that taper: their thickness at rising heights, in place of the y of `finger_size`."""
    fingers: tuple[str, ...] = ()
    """The links of the description's own fingers. They and all on them keep their mass, but lose their shapes."""

    def __post_init__(self) -> None:
        if not self.links:
            raise self.place["links"].error("is empty; accepted: one link or more, such as the one above the fingers")
        at_half, at_whole = self.arc
        least, most = (share * at_whole for share in _ARC_SHARES)
        if not least <= at_half <= most:
            raise self.place["arc"].error(
                f"no arc rises by {at_half:g} m at half the stroke and by {at_whole:g} m at the whole; "
                f"accepted for the first: {least:.3g} to {most:.3g} m"
            )
        for below, above in itertools.pairwise(self.taper):
            if above.height <= below.height or above.thickness < below.thickness:
                raise above.place.error("the heights must rise, and a finger must not get thinner towards the palm")
        if self.taper and self.taper[-1].height >= self.finger_size[2]:
            raise self.taper[-1].place["height"].error(f"accepted: under the finger's {self.finger_size[2]:g} m")

    @property
    def arc_coefficients(self) -> tuple[float, float]:
        """The tips rise by a x^2 + b x^4 (m) when each finger is x (m) from the middle. This is (a, b).

        So do the first terms of a circle, whose lowest point is where the fingers are closed.
        """
        at_half, at_whole = self.arc
        travel = self.stroke / 2
        square_part = (16 * at_half - at_whole) / 3
        return square_part / travel**2, (at_whole - square_part) / travel**4

    def rise(self, width: float) -> float:
        """How much higher (m) the fingers are at this `width` (m) than when they are closed."""
        quadratic, quartic = self.arc_coefficients
        return quadratic * (width / 2) ** 2 + quartic * (width / 2) ** 4

    @property
    def outline(self) -> list[tuple[float, float]]:
        """A finger's heights above its tip and its thickness at each (m), from the tip to the root."""
        _, thickness, length = self.finger_size
        points = [(point.height, point.thickness) for point in self.taper] or [(0.0, thickness)]
        first_height, thinnest = points[0]
        _, thickest = points[-1]
        tip = [(0.0, thinnest)] if first_height else []
        return [*tip, *points, (length, thickest)]


@dataclass(frozen=True, kw_only=True)
class Camera(Located):
    """The camera as built. The simulator renders with it; the control stack uses the calibration."""

    frame: str
    """The link for the optical frame, with z forward and y down."""
    width: int = key(low=64, high=4096)
    """The image's width in pixels."""
    height: int = key(low=64, high=4096)
    """The image's height in pixels."""
    focal: tuple[float, ...] = key(low=10, high=1e5, unit="px", length=2)
    """The focal lengths fx and fy."""
    center: tuple[float, ...] = key(low=0, high=4096, unit="px", length=2)
    """The principal point cx and cy."""
    distortion: tuple[float, ...] = key((0.0, 0.0, 0.0, 0.0, 0.0), low=-10, high=10, length=5)
    """The lens's coefficients in OpenCV's order: k1 k2 p1 p2 k3."""
    depth: StereoDepth | None = None
    """For a stereo camera that also measures depth. Unmarked blocks and the map need this or a lidar."""


@dataclass(frozen=True, kw_only=True)
class Imus(Located):
    """The two IMUs as built. The angles of the passive joints come from the difference between them."""

    upper_frame: str
    """The link for the IMU above the passive joints."""
    lower_frame: str
    """The link for the IMU below the passive joints."""
    gyro_range: float = key(math.radians(100), low=0.1, high=100, angle=Angle.DEGREES)
    """The fastest turn per second that the gyros can measure."""


@dataclass(frozen=True, kw_only=True)
class BlockDefaults(Located):
    """The blocks that this rig usually handles."""

    size: tuple[float, ...] = key(low=0.005, high=5, unit="m", length=3)
    """A block's length, width and height."""
    mass: float = key(low=0.001, unit="kg")
    """A block's mass."""
    marker_size: float = key(low=0.002, high=2, unit="m")
    """The edge length of a marker's black square."""
    dictionary: str = "5X5_250"
    """The markers' ArUco dictionary, as OpenCV names it but without DICT_."""


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """How well a block must be placed."""

    position: float = key(0.003, low=1e-5, high=1, unit="m")
    """How far a placed block's centre may be from its goal."""
    yaw: float = key(math.radians(3), low=1e-4, high=1, angle=Angle.DEGREES)
    """How far a placed block may be turned from its goal."""


@dataclass(frozen=True, kw_only=True)
class Hydraulics:
    """How drives that take velocities respond."""

    dead_time: float = key(low=0, high=0.2, unit="s")
    """The delay before a drive responds. The MPC predicts over it."""
    lag: float = key(low=0.005, high=2, unit="s")
    """The time constant of the response. The joint controller leads by it."""


@dataclass(frozen=True, kw_only=True)
class Rig(Located):
    """A crane: its description, and what that does not say about it."""

    urdf: str
    """The crane's description as URDF, xacro or MJCF, relative to this file."""
    calibration: str
    """A folder of calibration files: beside this file, or in the project's calibration folder."""
    joints: dict[str, Joint]
    """The moving joints by name. All that the gripper hangs from must be listed, except coupled ones."""
    gripper: Gripper
    """The gripper, which has two parallel fingers."""
    camera: Camera
    """The camera as built. The simulator renders with it; the control stack uses the calibration."""
    imus: Imus
    """The two IMUs that measure the passive joints."""
    blocks: BlockDefaults
    """The blocks' properties, where a task does not give them."""
    xacro_args: dict[str, str] = field(default_factory=dict)
    """Values for the arguments of a xacro file, by name."""
    frames: dict[str, AddedFrame] = field(default_factory=dict)
    """Links that the description lacks, by name, such as the frames of the grip, the camera and the IMUs."""
    links: dict[str, LinkChanges] = field(default_factory=dict)
    """Masses and shapes that take the place of the description's, by the link's name."""
    floor: float = key(0.0, low=-SITE_BOUND, high=SITE_BOUND, unit="m")
    """The floor's height in the base frame."""
    lidar: Lidar | None = None
    """A lidar on the crane, as the range sensor in place of the camera's depth."""
    hydraulics: Hydraulics | None = None
    """For drives that take velocities. Without it, the drives take torques."""
    tolerance: Tolerance = Tolerance()
    """How well a block must be placed."""
    mpc: MpcSettings = MpcSettings()
    """The settings of the model predictive controller, which follows paths and damps the swing."""
    planner: PlannerSettings = PlannerSettings()
    """The settings of the path planner."""
    routine: RoutineSettings = RoutineSettings()
    """The distances, speeds and retries of searching, picking and placing."""
    guard: GuardSettings = GuardSettings()
    """The bounds at which the guard slows, stops or brakes the crane."""
    plant: PlantSettings = PlantSettings()
    """How the simulated rig differs from the controller's model of it."""
    measured: MeasuredMachine | None = not_a_key()
    """What commissioning found, from the calibration folder. It is None for a machine as its drawing has it."""

    def __post_init__(self) -> None:
        if self.lidar is not None and self.camera.depth is not None:
            raise self.lidar.place.error("a rig has one range sensor; give either this or camera.depth")

    @property
    def range_sensor(self) -> Lidar | StereoDepth | None:
        """What measures distances, if anything does."""
        return self.lidar or self.camera.depth

    @property
    def envelope(self) -> float:
        """How far (m) the grip may ever be from a checked path.

        It is the planner's clearance, unless that is too small for the crane to keep to.
        """
        return max(self.planner.clearance, 2 * self.tolerance.position)

    @property
    def map_ceiling(self) -> float:
        """m above the floor."""
        return self.planner.map_ceiling or 2 * self.routine.view_height

    @property
    def map_cell(self) -> float:
        """m."""
        return self.planner.map_cell or self.envelope

    @property
    def folder(self) -> Path:
        """The rig file's folder, from which the paths in it start."""
        return self.place.file.parent


def find_rig(name: str, asked_at: Entry) -> Path:
    """The rig file that `name` means: a bundled rig, or a path relative to the file of `asked_at`."""
    bundled = {folder.name: folder / RIG_FILE for folder in resources.RIGS.iterdir()}
    if name in bundled:
        return bundled[name]
    path = asked_at.file.parent / name
    try:
        for candidate in (path, path / RIG_FILE):
            if candidate.is_file():
                return candidate
    except OSError as error:
        raise asked_at.error(f"cannot look for this rig: {error.strerror}") from error
    raise asked_at.error(f"no rig at {path}; accepted: {', '.join(sorted(bundled))}, or a rig file's path")


def load_rig(path: Path) -> Rig:
    """Reads a rig file and checks its keys. `Machine` checks them against the description."""
    rig = parse(Rig, read_versioned(path, "rig"))
    plant_entry = rig.place.find("plant")
    if rig.hydraulics is None and plant_entry is not None:
        refuse_valve_errors(rig.plant, plant_entry)
    return rig
