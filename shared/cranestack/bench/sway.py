"""The paper's third experiment, a shove at the gripper, through the whole sensor chain and beside the baselines."""

import math
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from cranestack.bench.ideal_crane import IdealCrane, travel
from cranestack.bench.least_time import least_time
from cranestack.bench.lqr import Damping, best_damping
from cranestack.bench.transit import compare_transits
from cranestack.bench.trial import in_parallel, lab_machine, simulate
from cranestack.geometry import Array
from cranestack.messages import JointState, Message, Plan, TrueScene
from cranestack.sway import envelope

PAPER = {
    "paper, MPC on": {"settle_s": 0.88, "decay_per_s": 2.5, "damping_ratio": 0.23, "frequency_hz": 1.67},
    "paper, MPC off": {"settle_s": 17.8, "decay_per_s": 0.12, "damping_ratio": 0.013, "frequency_hz": 1.54},
}
_DIRECTIONS = 8
_MAIN_SIZE_DEG = 10
"""These shoves are plotted."""
_BOUNDED_SIZES_DEG = (10, 20)
"""These are set beside the least possible time."""
_LARGER_SIZES_DEG = (20, 30)
_SMALL_SIZE_DEG = 5
"""This shove is tried with the MPC on and off."""
_SHOVE_TIME = 1.5
"""s after the start."""
_PLOTTED_SCENES = 100
"""Three seconds of them."""


class _Shove(NamedTuple):
    """One run in which the gripper is shoved once."""

    size_deg: float
    direction_deg: float
    seed: int
    mpc_on: bool = True

    @property
    def name(self) -> str:
        name = f"{self.size_deg} deg at {self.direction_deg:g}"
        return name if self.mpc_on else f"{name}, MPC off"

    def task(self) -> dict[str, Any]:
        """The crane holds its place for long enough (s) that the swing dies away."""
        event = {"time": _SHOVE_TIME, "push_deg": self.size_deg, "direction_deg": self.direction_deg}
        return {
            "version": 1,
            "hold": 3 + self.size_deg / 6 if self.mpc_on else 25,
            "settings": {"mpc": {"enabled": self.mpc_on}},
            "simulation": {"events": [event]},
        }


class _Response(NamedTuple):
    """A row of the table, and the true `swings`, (n, 4), at the `times` (s) since the shove."""

    figures: dict[str, Any]
    times: list[float]
    swings: Array

    def curve(self, frequency: float) -> list[list[float]]:
        """The first times (s), and the amplitudes (degrees) at those. `frequency` (rad/s) is the swing's."""
        amplitudes = np.degrees(envelope(self.swings[:_PLOTTED_SCENES], frequency))
        return [self.times[:_PLOTTED_SCENES], amplitudes.tolist()]


def measure(options: Namespace) -> dict[str, Any]:
    """Shoves the lab rig's gripper by several sizes in several directions, and times how the swing dies away."""
    count = options.count or _DIRECTIONS
    directions = (np.arange(count) * 360 / count).tolist()
    shoves = [
        _Shove(size, direction, seed)
        for size in (_MAIN_SIZE_DEG, *_LARGER_SIZES_DEG)
        for seed, direction in enumerate(directions, options.seed)
    ]
    shoves += [_Shove(_SMALL_SIZE_DEG, 0.0, options.seed, mpc_on) for mpc_on in (True, False)]
    responses = dict(zip(shoves, in_parallel("Shoves", _respond, shoves, options.processes), strict=True))
    bounded = [shove for shove in shoves if shove.size_deg in _BOUNDED_SIZES_DEG]
    least_times = dict(zip(bounded, in_parallel("Least times", _least_time, bounded, options.processes), strict=True))
    sizes = (_MAIN_SIZE_DEG, *_LARGER_SIZES_DEG)
    regulators = in_parallel("LQR", _regulate, [(size, directions) for size in sizes], options.processes)

    table = {shove.name: response.figures for shove, response in responses.items()}
    for shove, least in least_times.items():
        table[shove.name]["least_s"] = least
    worst = {
        f"{size} deg": {
            "settle_s": _worst_settling(responses, size),
            "travel_m": max(table[shove.name]["travel_m"] for shove in shoves if shove.size_deg == size),
            "least_s": max((least for shove, least in least_times.items() if shove.size_deg == size), default=None),
            "lqr_settle_s": regulator and regulator.settle,
            "lqr_travel_m": regulator and regulator.travel,
        }
        for size, regulator in zip(sizes, regulators, strict=True)
    }
    main_shoves = [shove for shove in shoves if shove.size_deg == _MAIN_SIZE_DEG]
    frequency = lab_machine().frequency
    return {
        "settle_s_worst": _worst_settling(responses, _MAIN_SIZE_DEG),
        "least_s_worst": worst[f"{_MAIN_SIZE_DEG} deg"]["least_s"],
        **{f"settle_s_worst_{size}_deg": _worst_settling(responses, size) for size in _LARGER_SIZES_DEG},
        "failed_solves": sum(response.figures["failed_solves"] for response in responses.values()),
        "largest_input": max(response.figures["largest_input"] for response in responses.values()),
        "worst_direction": worst,
        "transit": compare_transits(options.seed),
        "shoves": table | PAPER,
        "curves": {shove.name: responses[shove].curve(frequency) for shove in main_shoves},
    }


def plot(figures: dict[str, Any], axes: Any) -> None:
    """Draws the swing's amplitude after each of the main shoves on Matplotlib's `axes`."""
    for name, (times, amplitudes) in figures["curves"].items():
        axes.plot(times, amplitudes, label=name)
    axes.set(xlabel="time since the shove (s)", ylabel="swing amplitude (degrees)")


def _respond(shove: _Shove) -> _Response:
    scenes: list[TrueScene] = []
    peak_accelerations: list[float] = []
    postures: list[Array] = []

    def observe(stream: str, message: Message) -> None:
        if isinstance(message, TrueScene) and message.time > _SHOVE_TIME:
            scenes.append(message)
        elif isinstance(message, JointState) and scenes:
            postures.append(message.position)
        elif isinstance(message, Plan):
            peak_accelerations.append(float(np.abs(message.accelerations).max(initial=0.0)))

    result = simulate(shove.task(), shove.seed, observe)
    figures = {name: value for name, value in result["sway"][0].items() if name != "time_s"}
    figures["travel_m"] = travel(lab_machine(), np.array(postures))
    figures["failed_solves"] = result["mpc"]["failures"]
    figures["largest_input"] = max(peak_accelerations, default=0.0)
    figures["collisions"] = result["collisions"]
    times = [scene.time - _SHOVE_TIME for scene in scenes]
    return _Response(figures, times, np.array([scene.swing for scene in scenes]))


def _least_time(shove: _Shove) -> float:
    return least_time(lab_machine(), math.radians(shove.size_deg), math.radians(shove.direction_deg))


def _regulate(case: tuple[float, list[float]]) -> Damping | None:
    size_deg, directions_deg = case
    return best_damping(IdealCrane(lab_machine()), math.radians(size_deg), np.radians(directions_deg).tolist())


def _worst_settling(responses: dict[_Shove, _Response], size_deg: float) -> float | None:
    """The longest settling time (s) after a shove of that size; None if one of those swings never settled."""
    times = [response.figures["settle_s"] for shove, response in responses.items() if shove.size_deg == size_deg]
    return None if None in times else max(times)
