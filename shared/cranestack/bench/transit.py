"""One move of the empty lab rig from rest to rest: the MPC through the whole graph, beside input shaping."""

import math
from typing import Any

import numpy as np

from cranestack.bench.ideal_crane import IdealCrane
from cranestack.bench.shaping import SHAPERS, Move, settled_at, shaped_move
from cranestack.bench.trial import lab_machine, simulate
from cranestack.geometry import XYZ, Array
from cranestack.messages import FOLLOW_PATH, Job, Message, Tracking, TrueScene
from cranestack.planning.planner import Planner
from cranestack.sway import envelope

_WAY = np.array([-0.05, 0.35, 0.0, 0.0])
"""From home: m along x, y and z, and no turn."""
_BOUND = 0.001
"""m."""
_DETUNINGS = np.linspace(-0.08, 0.08, 9)
"""The swing's two directions differ in frequency, so each shaper gets the best of these."""
_HOLD = 3.0
"""s."""


def compare_transits(seed: int) -> dict[str, dict[str, Any]]:
    """For each way to move: when the grip stays within a millimetre of its goal, and the swing that is left."""
    machine = lab_machine()
    goal = machine.grip_pose(machine.hanging_at_home()) + _WAY
    posture = Planner(machine).posture_at(goal)
    crane = IdealCrane(machine)
    moves = {"MPC": _with_the_mpc(goal, machine.frequency, seed)}
    for shaper in SHAPERS:
        tried = [shaped_move(crane, posture, shaper, detuning, _BOUND) for detuning in _DETUNINGS]
        moves[shaper] = min(tried, key=lambda move: (move.settled or math.inf, move.residual))
    return {
        name: {"settled_s": move.settled, "residual_deg": math.degrees(move.residual)} for name, move in moves.items()
    }


def _with_the_mpc(goal: Array, frequency: float, seed: int) -> Move:
    """By ground truth, from the order to go."""
    scenes: list[TrueScene] = []
    marks: dict[str, float] = {}

    def observe(stream: str, message: Message) -> None:
        if isinstance(message, Job) and message.phase == "tour" and message.motion == FOLLOW_PATH:
            marks.setdefault("set off", message.stamp)
        elif isinstance(message, Tracking) and message.arrived and "set off" in marks:
            marks.setdefault("arrived", message.stamp)
        elif isinstance(message, TrueScene) and "set off" in marks:
            scenes.append(message)

    simulate({"version": 1, "tour": [{"at": goal[XYZ].tolist()}], "hold": _HOLD}, seed, observe)
    times = np.array([scene.stamp for scene in scenes])
    distances = np.array([math.dist(scene.grip[XYZ], goal[XYZ]) for scene in scenes])
    amplitudes = envelope(np.array([scene.swing for scene in scenes]), frequency)
    return Move(settled_at(times - marks["set off"], distances, _BOUND), amplitudes[times >= marks["arrived"]].max())
