"""A Kalman filter that learns what the model gets wrong about the pendulum. It makes the MPC offset-free.

Each steady force is known by the frame in which it stays put:

    on the passive joints   cables and hoses, friction, an angle that is measured wrongly
    on the site             a base that stands off level, and wind
    in the gripper          the load's centre of mass

They are told apart as the crane turns and takes up loads. Until then only their sum is right, which is what counts.
"""

import casadi as ca
import numpy as np

from cranestack.geometry import GRAVITY, XY, Array, Z
from cranestack.model.buffered import BufferedFunction
from cranestack.model.machine import Machine
from cranestack.model.rope import LONG_PENDULUM, Rope
from cranestack.model.symbolic import LOAD_CENTER, LOAD_MASS, LOAD_SIZE, SymbolicModel

# The errors are leans in rad, and a share of the pendulum's inertia, so they suit any size of crane.
_JOINT_LEAN = slice(0, 2)
_SPRING = slice(2, 4)
"""The cables' stiffness, as a share of gravity's."""
_TILT = slice(4, 6)
_WIND = slice(6, 8)
"""The lean that it gives the empty gripper."""
_CENTER_SHIFT = slice(8, 10)
"""As a share of the pendulum's length."""
_INERTIA = 10
ERROR_COUNT = 11
_RATES = slice(11, 13)
"""The filter's state ends with the passive joints' rates, since their noise is as large as a gust's effect."""


def _per_error(
    joint: float = 0, spring: float = 0, tilt: float = 0, wind: float = 0, center: float = 0, inertia: float = 0
) -> Array:
    return np.append(np.repeat([joint, spring, tilt, wind, center], 2), inertia)


# Standard deviations: at first, after commissioning, per root second, and what a change of load adds.
_UNKNOWN = _per_error(joint=0.005, spring=0.04, tilt=0.003, wind=0.005, inertia=0.1)
_COMMISSIONED = _per_error(joint=0.003, spring=0.01, tilt=0.0005, wind=0.005, inertia=0.05)
_DRIFT = _per_error(joint=0.0003, wind=0.002, inertia=0.003)
_NEW_LOAD = _per_error(joint=0.003, wind=0.005, center=0.01, inertia=0.05)
_INERTIA_BOUND = 0.5
_RATE_NOISE = 0.003
"""rad/s."""
_MODEL_NOISE = 0.1
"""As a share of the change that the model predicts."""
_OUTLIER_SIGMAS = 3.0
_LARGEST_GUST = 0.01
"""rad. A force that changes the lean by more than this at once is a shove or a touch."""

_SHORTEST_INTERVAL = 0.002
"""s."""
_LONGEST_PHASE = 0.6
"""rad, of the swing. Measurements that lie further apart are not compared."""


class DisturbanceFilter:
    """Keeps the `errors` of the `symbolic` model. They start from what is known of the `calibrated` machine."""

    def __init__(self, symbolic: SymbolicModel, calibrated: Machine) -> None:
        machine = symbolic.machine
        self._symbolic = symbolic
        self._frequency = machine.frequency
        hanging = machine.hanging_at_home()
        self._rope = Rope(machine)
        self._update = self._update_function()

        self._state = np.zeros(_RATES.stop)
        self.errors = self._state[:ERROR_COUNT]
        true_stiffness = float(calibrated.stiffness(hanging).diagonal().mean())
        self.errors[_JOINT_LEAN] = calibrated.cable_torque(machine.home) / true_stiffness
        self.errors[_SPRING] = calibrated.cable_spring / true_stiffness
        self.errors[_TILT] = calibrated.model.gravity.linear[XY] / GRAVITY
        squared_frequency = calibrated.frequency**2 * (1 + self.errors[_SPRING].mean())
        self.errors[_INERTIA] = self._frequency**2 / squared_frequency - 1
        prior = _UNKNOWN if calibrated.rig.measured is None else _COMMISSIONED
        self._covariance = np.diag(np.concatenate([prior, np.zeros(2)]) ** 2)
        self._last_stamp = 0.0
        self._last_measured: Array | None = None

    def errors_with(self, lean_shift: Array) -> Array:
        """The errors of a model whose gripper rests `lean_shift` (rad, along x and y) further over."""
        errors = self.errors.copy()
        errors[_TILT] -= lean_shift
        return errors

    def move_rest(self, offset: Array) -> None:
        """The gripper was seen to rest at passive angles that are `offset` (rad) from the model's."""
        self.errors[_JOINT_LEAN] += offset

    def load_changed(self) -> None:
        """The centre of mass was that of the old load, and the wind's and the inertia's errors are less certain."""
        self.errors[_CENTER_SHIFT] = 0.0
        self._forget(_CENTER_SHIFT, 0.0)
        self._covariance[:ERROR_COUNT, :ERROR_COUNT] += np.diag(_NEW_LOAD**2)
        self._last_measured = None

    def learn(self, stamp: float, joints_and_rates: Array, load: Array, trusted: bool) -> None:
        """Compares a measurement with what the last one led to. One that is not `trusted` only breaks the chain."""
        interval = stamp - self._last_stamp
        comparable = _SHORTEST_INTERVAL < interval < _LONGEST_PHASE / self._frequency
        is_explained = False
        if trusted and comparable and self._last_measured is not None:
            state, covariance, unlikeliness = self._update(
                self._last_measured, joints_and_rates, interval, load, self._state, self._covariance
            )
            is_explained = unlikeliness[0] < 1
            if is_explained:
                self._state[:] = state
                self._covariance[:] = covariance
        if not is_explained:
            machine = self._symbolic.machine
            self._state[_RATES] = joints_and_rates[machine.size + machine.passive]
            self._forget(_RATES, _RATE_NOISE)
        self._last_stamp = stamp
        self._last_measured = joints_and_rates.copy() if trusted else None

    def _forget(self, part: slice, deviation: float) -> None:
        self._covariance[part] = 0.0
        self._covariance[:, part] = 0.0
        np.fill_diagonal(self._covariance[part, part], deviation**2)

    def load_and_torque(self, joints: ca.SX, load: ca.SX, errors: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The `load`, and the torque on the passive joints (N m), that put `errors` into the model at `joints`."""
        machine = self._symbolic.machine
        length = self._rope.length(joints)
        stiffness = self._rope.stiffness(joints)
        inertia = errors[_INERTIA] * stiffness / self._rope.frequency(joints) ** 2
        true_load = load + ca.vertcat(0, length * errors[_CENTER_SHIFT], 0, inertia, inertia, 0)

        any_joints = ca.SX.sym("q", machine.size)
        lean = self._symbolic.grip(any_joints, ca.SX(machine.size, 1)).rotation[:2, 2]
        lean_per_angle = ca.substitute(ca.jacobian(lean, any_joints[machine.passive.tolist()]), any_joints, joints)
        loaded_stiffness = stiffness + GRAVITY * load[LOAD_MASS] * (length - load[LOAD_CENTER][Z])
        # A load adds to the area that the wind finds, but by less than it adds to the weight.
        wind_stiffness = ca.sqrt(stiffness * loaded_stiffness)
        # A force along x takes the gripper that way, and so tips its z axis the other way.
        site_torque = -lean_per_angle.T @ (loaded_stiffness * errors[_TILT] + wind_stiffness * errors[_WIND])

        # The cables count at the angles of plumb. Their share in the swing itself is part of the inertia's error.
        plumb = joints[machine.passive.tolist()] - self._symbolic.passive_gravity(joints) / stiffness
        joint_lean = errors[_JOINT_LEAN] - errors[_SPRING] * (plumb - machine.home[machine.passive])
        return true_load, stiffness * joint_lean + site_torque

    def _update_function(self) -> BufferedFunction:
        machine = self._symbolic.machine
        passive = machine.passive.tolist()
        before = ca.SX.sym("before", 2 * machine.size)
        after = ca.SX.sym("after", 2 * machine.size)
        duration = ca.SX.sym("duration")
        load = ca.SX.sym("load", LOAD_SIZE)
        state = ca.SX.sym("state", _RATES.stop)
        covariance = ca.SX.sym("covariance", _RATES.stop, _RATES.stop)

        joints_before, rates_before = ca.vertsplit(before, machine.size)
        _, rates_after = ca.vertsplit(after, machine.size)
        drive = (rates_after - rates_before)[machine.actuated.tolist()] / duration
        rates_before[passive] = state[_RATES]
        load_and_torque = self.load_and_torque(joints_before, load, state[:ERROR_COUNT])
        _, predicted_rates = self._symbolic.advance(joints_before, rates_before, drive, *load_and_torque, duration)
        predicted = ca.vertcat(state[:ERROR_COUNT], predicted_rates[passive])
        transition = ca.jacobian(predicted, state)
        model_variance = _MODEL_NOISE**2 * ca.sumsqr(predicted[_RATES] - state[_RATES])
        # On a long rope, the noise of a lean that is learnt quickly would move the load by centimetres.
        drift = _DRIFT * ca.fmin(1, LONG_PENDULUM / self._rope.length(joints_before))
        process_noise = ca.diag(ca.vertcat(duration * drift**2, model_variance, model_variance))
        prior = transition @ covariance @ transition.T + process_noise

        innovation = rates_after[passive] - predicted[_RATES]
        innovation_covariance = prior[_RATES, _RATES] + _RATE_NOISE**2 * ca.DM.eye(2)
        gain = prior[:, _RATES] @ ca.inv(innovation_covariance)
        updated = predicted + gain @ innovation
        updated[_INERTIA] = ca.fmin(ca.fmax(updated[_INERTIA], -_INERTIA_BOUND), _INERTIA_BOUND)
        posterior = prior - gain @ prior[_RATES, :]

        gust_rate = _LARGEST_GUST * self._rope.frequency(joints_before) ** 2 * duration
        likely = _OUTLIER_SIGMAS * ca.sqrt(ca.trace(innovation_covariance)) + gust_rate
        outputs = [updated, (posterior + posterior.T) / 2, ca.norm_2(innovation) / likely]
        return BufferedFunction.of([before, after, duration, load, state, covariance], outputs)
