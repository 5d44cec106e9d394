"""The tunable sections of a rig file, which a task may override. docs/rig-file.md explains each key."""

import math
from dataclasses import dataclass, field
from typing import Literal

from cranestack.files.schema import Located, key


@dataclass(frozen=True, kw_only=True)
class Weights(Located):
    """MPC cost per second and per squared SI unit. The defaults are the paper's."""

    position: float = key(200.0, 0, 1e9)
    yaw: float = key(1000.0, 0, 1e9)
    swing_rate: float = key(0.0, 0)
    swing_angle: float = key(0.0, 0)
    posture: float = key(0.01, 0)
    speed: float = key(0.1, 0)
    acceleration: float = key(0.1, 1e-6)
    progress: float = key(0.3, 0)
    progress_rate: float = key(5.0, 0)
    progress_acceleration: float = key(5.0, 1e-6)
    terminal: float = key(1.0, 0, 100, "s")
    joint_posture: dict[str, float] = field(default_factory=dict)
    joint_speed: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class MpcSettings(Located):
    enabled: bool = True
    preset: Literal["default", "paper"] = "default"
    steps: int = key(25, 5, 100)
    step: float = key(0.03, 0.005, 0.5, "s")
    lead: float = key(0.006, 0, 0.5, "s")
    speed: float = key(0.4, 0.001, 10, "m/s")
    acceleration: float = key(0.5, 0.001, 10, "m/s^2")
    limit_share: float = key(0.7, 0.01, 1)
    smoothing: float = key(0.3, 0, 10, "s")
    lag: float = key(0.005, 1e-4, 1, "m")
    calm_swing: float = key(math.radians(2), 1e-3, 1, angle="degrees")
    calming: float = key(0.8, 0.01, 100, "s")
    shoved_position: float = key(0.05, 0, 1)
    shoved_swing_rate: float = key(3.0, 0, 1000)
    weights: Weights = Weights()
    paper_weights: Weights = Weights()


@dataclass(frozen=True, kw_only=True)
class PlannerSettings:
    clearance: float = key(0.012, 0, 2, "m")
    touch: float = key(0.001, 1e-5, 0.1, "m")
    swing_allowance: float = key(math.radians(3), 0, 0.5, angle="degrees")
    via_points: int = key(2, 1, 32)
    max_via_points: int = key(8, 1, 32)
    ensemble: int = key(32, 8, 1024)
    iterations: int = key(25, 1, 10_000)
    max_iterations: int = key(400, 1, 100_000)
    yaw_radius: float = key(0.1, 0.001, 5, "m")
    resolution: float = key(0.02, 0.001, 1, "m")


@dataclass(frozen=True, kw_only=True)
class RoutineSettings:
    view_height: float = key(0.16, 0.01, 10, "m")
    view_center: tuple[float, ...] = key((-0.04, 0.0), -10, 10, "m", length=2)
    view_size: tuple[float, ...] = key((0.18, 0.3), 0.01, 20, "m", length=2)
    pick_hover: float = key(0.025, 0.001, 2, "m")
    place_hover: float = key(0.035, 0.001, 2, "m")
    look_hover: float = key(0.11, 0.001, 5, "m")
    approach_speed: float = key(0.1, 0.001, 2, "m/s")
    release_gap: float = key(0.0004, 0, 0.1, "m")
    finger_room: float = key(0.02, 0.001, 1, "m")
    settled_error: float = key(0.0004, 1e-5, 0.1, "m")
    settled_speed: float = key(0.003, 1e-4, 1, "m/s")
    patience: float = key(10.0, 1, 600, "s")
    attempts: int = key(3, 1, 20)


@dataclass(frozen=True, kw_only=True)
class GuardSettings:
    """The guard's bounds. The distances from the path are shares of the rig's envelope."""

    slow_at: float = key(0.4, 0.01, 1)
    stop_at: float = key(0.55, 0.01, 1)
    brake_at: float = key(0.75, 0.01, 1)
    push: float = key(math.radians(2), 1e-3, 1, angle="degrees")
    following_error: float | None = key(None, 1e-4, 1, "m")


@dataclass(frozen=True, kw_only=True)
class PlantSettings:
    """How the simulated rig differs from the controller's model of it. Read by the simulator alone."""

    control_period: float = key(0.001, 5e-5, 0.001, "s")
    servo_bandwidth: float = key(60.0, 1, 300, "rad/s")
    mass_error: float = key(0.03, 0, 0.5)
    length_error: float = key(0.03, 0, 0.3)
    lag_error: float = key(0.15, 0, 0.9)
    block_mass_error: float = key(0.05, 0, 0.9)
    base_tilt: float = key(0.0, 0, math.radians(10), angle="degrees")
    wind: float = key(0.0, 0, 50, "m/s")
    gust: float = key(0.0, 0, 50, "m/s")
    hand_eye_error: float = key(0.0001, 0, 0.1, "m")
    hand_eye_tilt: float = key(math.radians(0.03), 0, 0.5, angle="degrees")
    camera_latency: float = key(0.04, 0, 2, "s")
    sensor_noise: float = key(1.0, 0, 10)
    sensor_bias: float = key(1.0, 0, 10)
    label_offset: float = key(0.0, 0, 1, "m")
    floor_error: float = key(0.0, 0, 1, "m")
