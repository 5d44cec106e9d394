"""The rig file: what a URDF cannot say about a crane."""

import math
from dataclasses import dataclass
from pathlib import Path

from cranestack import resources
from cranestack.files.document import Entry
from cranestack.files.schema import Located, key, parse, read_versioned
from cranestack.files.settings import GuardSettings, MpcSettings, PlannerSettings, PlantSettings, RoutineSettings

RIG_FILE = "rig.yaml"


@dataclass(frozen=True, kw_only=True)
class Joint(Located):
    """In rad for a joint that turns, in m for one that slides. Limits left out are the URDF's."""

    passive: bool = False
    home: float = key(0.0, -100, 100, angle="either")
    range: tuple[float, ...] | None = key(None, -100, 100, length=2, angle="either")
    speed: float | None = key(None, 1e-3, 100, angle="either")
    acceleration: float = key(1.0, 1e-3, 100, angle="either")
    following_error: float | None = key(None, 1e-5, 1, angle="either")
    stay_home: float = key(0.0, 0, 100)
    rotor_inertia: float = key(0.0, 0)


@dataclass(frozen=True, kw_only=True)
class Gripper(Located):
    """Two parallel fingers that close along y of the grip frame."""

    frame: str
    links: tuple[str, ...]
    stroke: float = key(low=0.001, high=5, unit="m")
    speed: float = key(low=0.001, high=5, unit="m/s")
    force: float = key(low=0.1, unit="N")
    payload: float = key(low=0.001, unit="kg")
    finger_size: tuple[float, ...] = key(low=0.001, high=5, unit="m", length=3)
    finger_mass: float = key(low=0.001, unit="kg")
    tip: float = key(low=0, high=2, unit="m")


@dataclass(frozen=True, kw_only=True)
class Camera(Located):
    """The camera as built. The simulator renders with it; the control stack uses the calibration."""

    frame: str
    width: int = key(low=64, high=4096)
    height: int = key(low=64, high=4096)
    focal: tuple[float, ...] = key(low=10, high=1e5, unit="px", length=2)
    center: tuple[float, ...] = key(low=0, high=4096, unit="px", length=2)
    distortion: tuple[float, ...] = key((0.0,) * 5, -10, 10, length=5)


@dataclass(frozen=True, kw_only=True)
class Imus(Located):
    upper_frame: str
    lower_frame: str
    gyro_range: float = key(math.radians(100), 0.1, 100, angle="degrees")


@dataclass(frozen=True, kw_only=True)
class BlockDefaults(Located):
    size: tuple[float, ...] = key(low=0.005, high=5, unit="m", length=3)
    mass: float = key(low=0.001, unit="kg")
    marker_size: float = key(low=0.002, high=2, unit="m")
    dictionary: str = "5X5_250"


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    position: float = key(0.003, 1e-5, 1, "m")
    yaw: float = key(math.radians(3), 1e-4, 1, angle="degrees")


@dataclass(frozen=True, kw_only=True)
class Hydraulics:
    """Drives that take velocities."""

    dead_time: float = key(low=0, high=0.2, unit="s")
    lag: float = key(low=0.005, high=2, unit="s")


@dataclass(frozen=True, kw_only=True)
class Rig(Located):
    urdf: str
    calibration: str
    joints: dict[str, Joint]
    gripper: Gripper
    camera: Camera
    imus: Imus
    blocks: BlockDefaults
    floor: float = key(0.0, -50, 50, "m")
    hydraulics: Hydraulics | None = None
    tolerance: Tolerance = Tolerance()
    mpc: MpcSettings = MpcSettings()
    planner: PlannerSettings = PlannerSettings()
    routine: RoutineSettings = RoutineSettings()
    guard: GuardSettings = GuardSettings()
    plant: PlantSettings = PlantSettings()

    @property
    def envelope(self) -> float:
        """m. How far the grip may ever be from a checked path: the planner's clearance, unless that is too
        small for the crane to keep to."""
        return max(self.planner.clearance, 2 * self.tolerance.position)

    @property
    def folder(self) -> Path:
        return self.place.file.parent


def find_rig(name: str, asked_at: Entry) -> Path:
    """The rig file that a task means by `name`: a bundled rig, or a path relative to the task."""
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
    return parse(Rig, read_versioned(path, "rig"))
