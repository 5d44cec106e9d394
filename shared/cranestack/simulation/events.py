"""The task's `simulation.events`: shoves, pushed blocks, slips and faults. Things move only by forces."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

import mujoco
import numpy as np
import yaml

from cranestack.files.task import Event, Task
from cranestack.geometry import GRAVITY
from cranestack.messages import Job
from cranestack.simulation import misreading
from cranestack.simulation.plant import Plant
from cranestack.simulation.scene import block_name

_SHOVE_TIME = 0.02
_PUSH_TIME, _PUSH_BANDWIDTH = 0.25, 250.0
_SLIP_TIME = 3.0

Action = Generator[None, None, None]


class Stall(NamedTuple):
    """A node of the graph is to get no processor time for `duration` (s)."""

    node: str
    duration: float


def check_stalls(task: Task, graph_text: str) -> None:
    """Raises `InputError` if an event stalls a node that the graph, given as YAML, does not have."""
    stalls = [event for event in task.simulation.events if event.stall is not None]
    nodes = [node["id"] for node in yaml.safe_load(graph_text)["nodes"]] if stalls else []
    for event in stalls:
        if event.stall not in nodes:
            raise event.place["stall"].error(f"the graph has no node {event.stall}; accepted: {', '.join(nodes)}")


class Events:
    """`faults` names the lasting faults in force, as the simulated sensors and the link look for them."""

    def __init__(self, plant: Plant, seed: int, log: Callable[[str], None]) -> None:
        self._plant, self._log, self._rng = plant, log, np.random.default_rng([seed, 3])
        self._events = plant.task.simulation.events
        self.due = [math.inf if event.phase else event.time for event in self._events]
        """When each event starts, as far as that is known."""
        self._started: set[int] = set()
        self._running: list[Action] = []
        self._next = min(self.due, default=math.inf)
        self._lasting: list[Event] = []
        self.shoves: list[float] = []
        self._stalls: list[Stall] = []

    def resume(self, due: list[float]) -> None:
        """Events that began before the plant's present time are over."""
        self.due, self._next = due, 0.0
        self._started = {index for index, time in enumerate(due) if time <= self._plant.time}

    def follow(self, job: Job) -> None:
        for index, event in enumerate(self._events):
            if self.due[index] == math.inf and event.phase == job.phase and event.of_block in (None, job.block):
                self.due[index] = self._plant.time + event.time
                self._next = min(self._next, self.due[index])

    def act(self) -> None:
        """Call before each step of the plant."""
        if self._plant.time >= self._next:
            for index, event in enumerate(self._events):
                if index not in self._started and self.due[index] <= self._plant.time:
                    self._started.add(index)
                    self._running.append(self._action(event))
            self._next = min((t for i, t in enumerate(self.due) if i not in self._started), default=math.inf)
        if self._running:
            self._running = [action for action in self._running if next(action, True) is None]

    @property
    def faults(self) -> tuple[str, ...]:
        hidden = [f"hidden {event.hide_block}" for event in self._lasting if event.hide_block is not None]
        dropouts = [event.dropout for event in self._lasting if event.dropout]
        return (*hidden, *dropouts, *(misreading.fault_name(event) for event in self._lasting if event.misread))

    def take_stalls(self) -> list[Stall]:
        """Those that have come due since the last call. Whoever runs the graph carries them out."""
        stalls = self._stalls
        self._stalls = []
        return stalls

    def transit(self, command: bool) -> float | None:
        """How long (s) a command or state datagram is held up on the link; None if it is lost."""
        delay = 0.0
        for event in self._lasting:
            cut = event.dropout == "link" or (command and event.dropout == "commands")
            if cut or (event.packet_loss and self._rng.random() < event.packet_loss):
                return None
            delay += self._rng.uniform(0, event.jitter) if event.jitter else 0.0
        return delay

    def _action(self, event: Event) -> Action:
        if event.push is not None:
            direction = self._rng.uniform(0, math.tau) if event.direction is None else event.direction
            yield from self._shove(event.push, direction)
        elif event.move_block is not None:
            yield from self._push_block(event.move_block, np.array(event.by))
        elif event.slip is not None:
            yield from self._slip(event.slip)
        elif event.stall is not None:
            self._stalls.append(Stall(event.stall, event.duration or 0.0))
        else:
            self._lasting.append(event)
            yield from self._pass(event.duration or (misreading.NOTICE_TIME if event.misread else math.inf))
            self._lasting.remove(event)

    def _pass(self, duration: float) -> Action:
        end = self._plant.time + duration - self._plant.period / 2
        while self._plant.time < end:
            yield

    def _shove(self, amplitude: float, direction: float) -> Action:
        """A blow that would swing the free gripper by `amplitude` (rad), setting off along `direction`."""
        plant = self._plant
        model, data, rates = plant.model, plant.data, plant.passive_rates
        self.shoves.append(plant.time)
        spin = np.zeros((3, model.nv))
        mujoco.mj_jacBody(model, data, None, spin, plant.grip.id)
        way = np.linalg.lstsq(spin[:2, rates], [math.sin(direction), -math.cos(direction)], rcond=None)[0]
        velocity, momentum = np.zeros(model.nv), np.zeros(model.nv)
        velocity[rates] = way
        mujoco.mj_mulM(model, data, momentum, velocity)
        joint = model.dof_jntid[rates[-1]]
        body = model.jnt_bodyid[joint]
        moment = model.body_subtreemass[body] * (data.xanchor[joint, 2] - data.subtree_com[body, 2])
        inertia = float(velocity @ momentum)
        if (held := plant.judge.held) is not None:
            mass, drop = (
                model.body(block_name(held)).mass[0],
                data.xanchor[joint, 2] - data.body(block_name(held)).xpos[2],
            )
            momentum *= 1 + mass * drop**2 / inertia
            moment, inertia = moment + mass * drop, inertia + mass * drop**2
        rate = math.sqrt(2 * GRAVITY * moment * (1 - math.cos(amplitude)) / inertia)
        data.qfrc_applied[rates] = rate * momentum[rates] / _SHOVE_TIME
        yield from self._pass(_SHOVE_TIME)
        data.qfrc_applied[rates] = 0

    def _push_block(self, id: int, by: np.ndarray) -> Action:
        """A stiff hand slides the block, at no more than half a metre a second."""
        plant = self._plant
        if plant.judge.held == id or id in plant.task.simulation.missing:
            self._log(
                f"Block {id} is {'held' if plant.judge.held == id else 'missing'}, so the event does not move it."
            )
            return
        body, joint = plant.data.body(block_name(id)), plant.data.joint(block_name(id))
        mass, inertia = plant.model.body(body.id).mass[0], plant.model.body(body.id).inertia.min()
        start, began = joint.qpos[:2].copy(), plant.time
        duration = max(_PUSH_TIME, 3 * float(np.linalg.norm(by)))
        for _ in self._pass(duration + 0.1):
            share = min(1.0, (plant.time - began) / duration)
            error = start + by * share * share * (3 - 2 * share) - joint.qpos[:2]
            force = mass * _PUSH_BANDWIDTH * (_PUSH_BANDWIDTH * error - joint.qvel[:2])
            body.xfrc_applied[:2] = force / max(1.0, float(np.linalg.norm(force)) / (2 * mass * GRAVITY))
            # The hand pushes low and steadies the block, so that it neither tips nor spins.
            lever = plant.task.blocks[id].size[2] / 2
            body.xfrc_applied[3:] = lever * np.array([body.xfrc_applied[1], -body.xfrc_applied[0], 0])
            body.xfrc_applied[3:] -= _PUSH_BANDWIDTH * inertia * body.cvel[:3]
            yield
        body.xfrc_applied[:] = 0

    def _slip(self, distance: float) -> Action:
        """The pads lose their friction until the held block has slid down by `distance` (m)."""
        plant = self._plant
        if (held := plant.judge.held) is None:
            self._log("No block is held, so none slips.")
            return
        model, body = plant.model, plant.data.body(block_name(held))
        geoms = [model.geom(name).id for name in ("finger_left", "finger_right", block_name(held))]
        level = plant.grip.xpos[2] - body.xpos[2]
        model.geom_condim[geoms] = 1
        for _ in self._pass(_SLIP_TIME):
            if plant.grip.xpos[2] - body.xpos[2] - level >= distance or plant.judge.held is None:
                break
            yield
        model.geom_condim[geoms] = 3
