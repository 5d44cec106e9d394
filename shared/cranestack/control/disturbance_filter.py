"""A Kalman filter that learns what the model gets wrong about the pendulum, from its prediction errors."""

import casadi as ca
import numpy as np

from cranestack.geometry import Array
from cranestack.model.buffered import BufferedFunction
from cranestack.model.symbolic import LOAD_SIZE, SymbolicModel

# The filter's units are a lean in rad and a share of the pendulum's inertia, so they suit any size of crane.
_LEANS = slice(None, -1)
_INERTIA = -1
_LEAN_PRIOR = 0.003
_INERTIA_PRIOR = 0.1
_LEAN_DRIFT = 0.0005
_INERTIA_DRIFT = 0.003
"""Standard deviations: at first, and per root second."""
_INERTIA_BOUND = 0.4
_RATE_NOISE = 0.0028
"""rad/s, of the difference between two measured rates."""
_MODEL_NOISE = 0.1
"""As a share of the change that the model predicts."""
_OUTLIER_SIGMAS = 3.0
_SHORTEST_INTERVAL = 0.002
"""s."""
_LONGEST_PHASE = 0.6
"""rad, of the swing. Measurements that lie further apart are not compared."""


class DisturbanceFilter:
    """Its `errors` are a standing lean of each passive joint (an off-centre load, a biased angle, wind) and an
    extra inertia (a wrong swing frequency)."""

    def __init__(self, symbolic: SymbolicModel) -> None:
        machine = symbolic.machine
        self._symbolic = symbolic
        self._frequency = machine.frequency
        hanging = machine.hanging_at_home()
        self._stiffness = float(machine.stiffness(hanging).diagonal().mean())
        self._update = self._update_function()
        self._prior = np.diag(np.array([_LEAN_PRIOR] * len(machine.passive) + [_INERTIA_PRIOR]) ** 2)
        self._covariance = self._prior.copy()
        self._last_stamp = 0.0
        self._last_state: Array | None = None
        self.errors = np.zeros(len(machine.passive) + 1)

    def load_changed(self) -> None:
        """The leans were those of the old load. The inertia's error mostly is not, but it is less certain now."""
        self.errors[_LEANS] = 0.0
        self._covariance = self._prior.copy()
        self._last_state = None

    def learn(self, stamp: float, joints_and_rates: Array, load: Array, trusted: bool) -> None:
        """Compares a measurement with what the last one led to. One that is not `trusted` only breaks the chain."""
        interval = stamp - self._last_stamp
        comparable = _SHORTEST_INTERVAL < interval < _LONGEST_PHASE / self._frequency
        if trusted and comparable and self._last_state is not None:
            self.errors[:], self._covariance[:] = self._update(
                self._last_state, joints_and_rates, interval, load, self.errors, self._covariance
            )
        self._last_stamp = stamp
        self._last_state = joints_and_rates.copy() if trusted else None

    def load_and_torque(self, load: ca.SX, errors: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The `load`, and the torque on the passive joints (N m), that put `errors` into the model."""
        inertia = errors[_INERTIA] * self._stiffness / self._frequency**2
        no_mass_or_center = ca.SX(4, 1)
        return load + ca.vertcat(no_mass_or_center, inertia, inertia, 0), errors[_LEANS] * self._stiffness

    def _update_function(self) -> BufferedFunction:
        machine = self._symbolic.machine
        passive = machine.passive.tolist()
        count = len(passive)
        before = ca.SX.sym("before", 2 * machine.size)
        after = ca.SX.sym("after", 2 * machine.size)
        duration = ca.SX.sym("duration")
        load = ca.SX.sym("load", LOAD_SIZE)
        errors = ca.SX.sym("errors", count + 1)
        covariance = ca.SX.sym("covariance", count + 1, count + 1)

        # The measurement is the change in the passive rates, expressed as the lean that would cause it.
        joints_before, rates_before = ca.vertsplit(before, machine.size)
        _, rates_after = ca.vertsplit(after, machine.size)
        drive = (rates_after - rates_before)[machine.actuated.tolist()] / duration
        _, predicted_rates = self._symbolic.advance(
            joints_before, rates_before, drive, *self.load_and_torque(load, errors), duration
        )
        rate_per_lean = duration * self._frequency**2
        predicted_change = (predicted_rates - rates_before)[passive] / rate_per_lean
        innovation = (rates_after - predicted_rates)[passive] / rate_per_lean

        jacobian = ca.jacobian(predicted_change, errors)
        prior = covariance + duration * np.diag(np.array([_LEAN_DRIFT] * count + [_INERTIA_DRIFT]) ** 2)
        noise = (_RATE_NOISE / rate_per_lean) ** 2 + _MODEL_NOISE**2 * ca.sumsqr(predicted_change)
        innovation_covariance = jacobian @ prior @ jacobian.T + noise * ca.DM.eye(count)

        # A shove or a touch is no model error: the less likely an innovation, the less it counts.
        squared_sigmas = ca.dot(innovation, ca.solve(innovation_covariance, innovation))
        unlikeliness = ca.fmax(1, squared_sigmas / _OUTLIER_SIGMAS**2)
        gain = prior @ jacobian.T @ ca.inv(innovation_covariance) / unlikeliness**2
        updated = errors + gain @ innovation
        updated[_INERTIA] = ca.fmin(ca.fmax(updated[_INERTIA], -_INERTIA_BOUND), _INERTIA_BOUND)
        posterior = prior - gain @ jacobian @ prior
        inputs = [before, after, duration, load, errors, covariance]
        return BufferedFunction.of(inputs, [updated, (posterior + posterior.T) / 2])
