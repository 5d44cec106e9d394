"""The `plant` section of a rig or a task: how the simulated rig differs from what the crane believes."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

from cranestack.files.document import Entry
from cranestack.files.keys import Angle, key
from cranestack.files.schema import parse

_HARSH_PLANT = {"length_error": 0.24, "block_mass_error": 0.3}
"""Moving the swinging mass by that share of its distance changes the lab rig's frequency by 8 % or more."""
_HARSH_SENSORS = {"camera_latency": (0.06, 0.04), "sensor_noise": (1.5, 0.5), "sensor_bias": (1.5, 0.5)}
"""The middle of each range, and its spread to both sides."""
_VALVE_KEYS = ("valve_gain_error", "valve_dead_band")


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """The errors of a real machine on a real site. Each has this size, and the seed draws its sign or direction."""

    joint_zero: float = key(0.0, low=0, high=math.radians(5), angle=Angle.DEGREES)
    """The encoder of each joint that turns reads so much too high or too low."""
    passive_friction: float = key(0.0, low=0, high=1e4, unit="N m")
    """The dry friction in each passive joint's bearing."""
    passive_spring: float = key(0.0, low=0, high=1e5, unit="N m/rad")
    """The stiffness of the cables or hoses across each passive joint. They are slack 0.3 rad from home."""
    hand_eye_error: float = key(0.0001, low=0, high=0.2, unit="m")
    """The camera is shifted by this much."""
    hand_eye_tilt: float = key(math.radians(0.03), low=0, high=0.5, angle=Angle.DEGREES)
    """The camera is turned by this much."""
    focal_error: float = key(0.0, low=0, high=0.3)
    """The share by which the focal length differs from what the camera reports."""
    center_error: float = key(0.0, low=0, high=100, unit="px")
    """The principal point lies so far from where the camera reports it."""
    servo_lag: float = key(0.0, low=0, high=1, unit="s")
    """The time constant of a first-order filter on the joints' reference. With hydraulics it adds to the valves'."""
    valve_gain_error: float = key(0.0, low=0, high=0.9)
    """The share by which each hydraulic valve gives more or less speed than it is asked for."""
    valve_dead_band: float = key(0.0, low=0, high=1)
    """A hydraulic valve stays shut until it is asked for this speed, in rad/s or m/s."""
    sag: float = key(0.0, low=0, high=2, unit="m")
    """How far the tip gives way under the gripper's payload at full reach. The encoders do not see it."""
    base_tilt: float = key(0.0, low=0, high=math.radians(10), angle=Angle.DEGREES)
    """The crane stands so far off level. The ground is square to it."""
    floor_error: float = key(0.0, low=0, high=1, unit="m")
    """The ground lies so far above or below its listed height, with all that stands or lies on it."""
    block_size_error: float = key(0.0, low=0, high=1, unit="m")
    """Each edge of each block is so much longer or shorter than listed."""
    block_com_offset: float = key(0.0, low=0, high=1, unit="m")
    """Each block's centre of mass lies so far to the side of its middle."""
    label_offset: float = key(0.0, low=0, high=1, unit="m")
    """Each marker is stuck so far from the centre of its block."""
    label_yaw: float = key(0.0, low=0, high=math.radians(20), angle=Angle.DEGREES)
    """Each marker is stuck on askew by this much."""
    marker_scale_error: float = key(0.0, low=0, high=0.3)
    """The share by which the blocks' markers are printed too large or too small."""
    wind: float = key(0.0, low=0, high=50, unit="m/s")
    """The wind's mean speed. It drags on the gripper and on the held block."""
    gust: float = key(0.0, low=0, high=50, unit="m/s")
    """The standard deviation of the wind's speed."""
    light: float = key(0.0, low=0, high=1)
    """The image has this share of its usual brightness, and is blurred by 1.2 px. At 0 it is left as it is."""


@dataclass(frozen=True, kw_only=True)
class PlantSettings(Imperfections):
    """How the simulated rig differs from the controller's model of it. The simulator alone reads this."""

    profile: Literal["field"] | None = None
    """`field` turns on all the errors under the rig's `field`, and a harsh plant. Keys beside it override them."""
    field: Imperfections | None = None
    """The errors of this rig's field profile. `cranestack rig` proposes them."""
    machine_seed: int | None = key(None, low=0, high=2**32 - 1)
    """Draws the errors of the machine, so that they stay the same from job to job. The default is the run's seed."""
    control_period: float = key(0.001, low=5e-5, high=0.001, unit="s")
    """The period of the physics and of the servo. The paper's 0.000125 works in lock-step."""
    servo_bandwidth: float = key(60.0, low=1, high=300, unit="rad/s")
    """The bandwidth of the joints' servo."""
    mass_error: float = key(0.03, low=0, high=0.5)
    """The share by which each link's mass may differ."""
    length_error: float = key(0.03, low=0, high=0.3)
    """The share by which the swinging mass may lie further from the pivot. The geometry stays."""
    lag_error: float = key(0.15, low=0, high=0.9)
    """The share by which each hydraulic drive's lag may differ."""
    block_mass_error: float = key(0.05, low=0, high=0.9)
    """The share by which each block's mass may differ."""
    depth_scale_error: float = key(0.02, low=0, high=0.3)
    """The share by which a depth camera's depths may all be too long or too short."""
    camera_latency: float = key(0.04, low=0, high=2, unit="s")
    """The time from an image's exposure to its arrival."""
    camera_latency_spread: float = key(0.0, low=0, high=2, unit="s")
    """The seed draws that time within so much of `camera_latency`."""
    sensor_noise: float = key(1.0, low=0, high=10)
    """A factor on the sensors' noise."""
    sensor_noise_spread: float = key(0.0, low=0, high=10)
    """The seed draws that factor within so much of `sensor_noise`."""
    sensor_bias: float = key(1.0, low=0, high=10)
    """A factor on the sensors' biases."""
    sensor_bias_spread: float = key(0.0, low=0, high=10)
    """The seed draws that factor within so much of `sensor_bias`."""


def with_profile(plant: PlantSettings, entries: list[Entry]) -> PlantSettings:
    """`plant` with its profile's errors. Of the `entries` that it was read from, those from the profile on prevail."""
    if plant.profile is None:
        return plant
    asked_at = next(entry for entry in entries if entry.find("profile") and entry["profile"].value)
    if plant.field is None:
        raise asked_at["profile"].error("the rig file has no plant.field; `cranestack rig` proposes one")
    changes: dict[str, Any] = vars(plant.field) | _HARSH_PLANT
    overrides = entries[entries.index(asked_at) :]
    for name, (middle, spread) in _HARSH_SENSORS.items():
        if not any(entry.find(name) for entry in overrides):
            changes |= {name: middle, f"{name}_spread": spread}
    plant = dataclasses.replace(plant, **changes)
    for entry in overrides:
        plant = parse(PlantSettings, entry, base=plant)
    return plant


def refuse_valve_errors(plant: PlantSettings, entry: Entry) -> None:
    """Raises `InputError` if `entry`, from which `plant` was read, gives an error to valves that the rig lacks."""
    for errors, section in ((plant, entry), (plant.field, entry.find("field"))):
        for name in _VALVE_KEYS:
            if section is not None and section.find(name) and getattr(errors, name):
                raise section[name].error("this rig has no hydraulics, and so no valves; accepted: 0")
