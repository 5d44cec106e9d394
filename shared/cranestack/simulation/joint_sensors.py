"""What the joint controller measures: encoders that miss a zero and the sag, and torque or pressure sensors."""

from typing import NamedTuple

import numpy as np
import pinocchio as pin

from cranestack.geometry import GRAVITY, Array, Z
from cranestack.model.machine import Machine
from cranestack.simulation.imperfections import joint_zeros, machine_generator, sensor_quality
from cranestack.simulation.randomness import RandomStream

_SAG_TIME = 0.05
"""s. The structure is a spring beside a damper, and this is their time constant."""
_REACH_SAMPLES = 2000

_EFFORT_GAIN_ERROR = 0.02
_EFFORT_NOISE = 0.001
"""As a share of the largest effort that holds the crane at home: 0.05 N m on the lab rig."""
_SEAL_FRICTION = 0.02
"""A cylinder's pressure also shows its seals' friction, which is this share of its load."""
_SLIDING_SPEED = 1e-3
"""rad/s or m/s. From about this speed on, a seal slides."""


class Encoders:
    """They sit at the drives. The joint that has the longest lever for a load gives way beyond its encoder.

    Attributes:
        error: What each one reads above the true position of its link (rad or m).
        error_rate: How fast (rad/s or m/s) that changes.
    """

    def __init__(self, machine: Machine, seed: int) -> None:
        plant = machine.rig.plant
        self._zero_error = -joint_zeros(machine, seed)
        self.error = self._zero_error.copy()
        self.error_rate = np.zeros_like(self.error)
        self._period = machine.rig.plant.control_period
        self._structure = _elastic_structure(machine) if plant.sag else None

    def strain(self, effort: Array, at_once: bool = False) -> None:
        """Lets the structure give way under the drives' `effort`, for one control period or `at_once`."""
        if self._structure is not None:
            share = 1.0 if at_once else self._structure.share_per_step
            change = share * (self._zero_error + self._structure.compliance * effort - self.error)
            self.error += change
            if not at_once:
                self.error_rate = change / self._period


class _Structure(NamedTuple):
    """Each actuated joint's `compliance` (rad or m per unit of effort), and how much of it acts in one step."""

    compliance: Array
    share_per_step: float


def _elastic_structure(machine: Machine) -> _Structure:
    """The one that gives way by the plant's `sag` under the payload at full reach."""
    plant = machine.rig.plant
    data = machine.model.createData()

    def levers(actuated: Array) -> Array:
        q = machine.join(actuated, machine.home[machine.passive])
        pivot = machine.passive_ids[0]
        pin.computeJointJacobians(machine.model, data, q)
        return np.abs(pin.getJointJacobian(machine.model, data, pivot, pin.LOCAL_WORLD_ALIGNED)[Z, machine.actuated])

    ranges = machine.lower[machine.actuated], machine.upper[machine.actuated]
    postures = np.random.default_rng(0).uniform(*ranges, (_REACH_SAMPLES, len(machine.actuated)))
    all_levers = np.array([levers(posture) for posture in postures])
    full_reach, joint = np.unravel_index(all_levers.argmax(), all_levers.shape)
    compliance = np.zeros(len(machine.actuated))
    compliance[joint] = plant.sag / (machine.rig.gripper.payload * GRAVITY * all_levers.max() ** 2)

    # The servo answers a strain with an effort, which strains it back. A very soft structure must not overshoot.
    stretched_out = machine.join(postures[full_reach], machine.home[machine.passive])
    inertia = (pin.crba(machine.model, data, stretched_out).diagonal() + machine.rotor_inertia)[machine.actuated]
    loop_gain = float(compliance @ inertia) * plant.servo_bandwidth**2
    return _Structure(compliance, min(plant.control_period / _SAG_TIME, 1 / loop_gain))


class EffortSensors:
    """Each drive's effort (N m or N), with a gain error and noise, and with the seals' friction if it is hydraulic."""

    def __init__(self, machine: Machine, seed: int, effort: Array) -> None:
        """`effort` is the true one at the start."""
        plant = machine.rig.plant
        count = len(machine.actuated)
        holding = pin.computeGeneralizedGravity(machine.model, machine.model.createData(), machine.home)
        self._noise = _EFFORT_NOISE * sensor_quality(plant, seed).noise * float(np.abs(holding).max())
        rng = machine_generator(RandomStream.EFFORT_GAINS, plant, seed)
        self._gain = 1 + _EFFORT_GAIN_ERROR * rng.uniform(-1, 1, count)
        self._friction = _SEAL_FRICTION if machine.rig.hydraulics else 0.0
        self._rng = RandomStream.EFFORT_NOISE.generator(seed)
        self._mean = effort.copy()
        self._sum = np.zeros(count)
        self._steps = 0

    def add(self, effort: Array) -> None:
        """Takes the true effort of one control period."""
        self._sum += effort
        self._steps += 1

    def read(self, velocity: Array) -> Array:
        """The mean since the last reading, for joints that move at `velocity`. If no time has passed, it stays."""
        if self._steps:
            self._mean = self._sum / self._steps
        effort = self._mean
        self._sum[:] = 0.0
        self._steps = 0
        friction = self._friction * np.abs(effort) * np.tanh(velocity / _SLIDING_SPEED)
        return self._gain * effort + friction + self._noise * self._rng.standard_normal(len(effort))
