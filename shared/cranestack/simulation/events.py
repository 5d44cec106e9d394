"""The task's `simulation.events`: when each one starts, and which faults are in force."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import yaml

from cranestack.files.task import Event, Task
from cranestack.messages import Disturbance, Job
from cranestack.simulation import disturbances
from cranestack.simulation.disturbances import Action
from cranestack.simulation.faults import NOTICE_TIME, hidden_block_fault, misreading_fault, range_fault
from cranestack.simulation.intruders import intruder_name, show_intruders
from cranestack.simulation.plant import Plant
from cranestack.simulation.randomness import RandomStream


class Stall(NamedTuple):
    """A node of the graph is to get no processor time for `duration` (s)."""

    node: str
    duration: float


def check_stalls(task: Task, graph_text: str) -> None:
    """Raises `InputError` if an event stalls a node that the graph, given as YAML, does not have."""
    stalls = [event for event in task.simulation.events if event.stall is not None]
    if not stalls:
        return
    nodes = [node["id"] for node in yaml.safe_load(graph_text)["nodes"]]
    for event in stalls:
        if event.stall not in nodes:
            raise event.place["stall"].error(f"the graph has no node {event.stall}; accepted: {', '.join(nodes)}")


class Events:
    """Carries out the task's events on the plant. All times are the plant's (s).

    Attributes:
        start_times: When each event starts. It is infinite for one that still waits for its phase of the job.
        shoves: When the gripper has been shoved so far.
    """

    def __init__(self, plant: Plant, seed: int, log: Callable[[str], None]) -> None:
        self._plant = plant
        self._log = log
        self._rng = RandomStream.EVENTS.generator(seed)
        self._events = plant.task.simulation.events
        self.start_times = [math.inf if event.phase else event.time for event in self._events]
        self.shoves: list[float] = []
        self._next_start = min(self.start_times, default=math.inf)
        self._started: set[int] = set()
        self._running: list[Action] = []
        self._in_force: list[Event] = []
        self._stalls: list[Stall] = []

    def resume(self, start_times: list[float]) -> None:
        """Takes up saved `start_times`. Events that began before the plant's present time are over."""
        self.start_times = start_times
        self._started = {index for index, time in enumerate(start_times) if time <= self._plant.time}
        self._next_start = 0.0

    def follow(self, job: Job) -> None:
        """Sets the start of each event that has waited for the job's present phase and block."""
        for index, event in enumerate(self._events):
            waiting = self.start_times[index] == math.inf
            if waiting and event.phase == job.phase and event.of_block in (None, job.block):
                self.start_times[index] = self._plant.time + event.time
                self._next_start = min(self._next_start, self.start_times[index])

    def disturb(self, disturbance: Disturbance) -> None:
        """Begins what an operator does to the plant. Nodes are killed by whoever runs the graph."""
        values = disturbance.values
        if disturbance.kind == "shove":
            self._running.append(self._shove(*values))
        elif disturbance.kind == "move_block":
            self._running.append(self._push_block(int(disturbance.target), values))
        elif disturbance.kind == "wind":
            self._plant.wind.change_to(*values)

    def act(self) -> None:
        """Starts what is due, and carries on with what is running. Call it before each step of the plant."""
        if self._plant.time >= self._next_start:
            self._start_due_events()
        for action in tuple(self._running):
            try:
                next(action)
            except StopIteration:
                self._running.remove(action)

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the faults in force, as the simulated sensors look for them."""
        hidden = [hidden_block_fault(event.hide_block) for event in self._in_force if event.hide_block is not None]
        dropouts = [event.dropout for event in self._in_force if event.dropout]
        misreadings = [misreading_fault(event) for event in self._in_force if event.misread]
        range_faults = [range_fault(event.range_fault) for event in self._in_force if event.range_fault]
        intruders = [intruder_name(self._plant.task, event) for event in self._in_force if event.intruder]
        return (*hidden, *dropouts, *misreadings, *range_faults, *intruders)

    def take_stalls(self) -> list[Stall]:
        """The stalls that have come due since the last call. Whoever runs the graph carries them out."""
        stalls = self._stalls
        self._stalls = []
        return stalls

    def command_delay(self) -> float | None:
        """Draws how long (s) the link holds up the next command datagram; None if it loses it."""
        return self._link_delay(cut_by=("link", "commands"))

    def state_delay(self) -> float | None:
        """Draws how long (s) the link holds up the next state datagram; None if it loses it."""
        return self._link_delay(cut_by=("link",))

    def _link_delay(self, cut_by: tuple[str, ...]) -> float | None:
        delay = 0.0
        for event in self._in_force:
            if event.dropout in cut_by:
                return None
            if event.packet_loss and self._rng.random() < event.packet_loss:
                return None
            if event.jitter:
                delay += self._rng.uniform(0, event.jitter)
        return delay

    def _start_due_events(self) -> None:
        for index, event in enumerate(self._events):
            if index not in self._started and self.start_times[index] <= self._plant.time:
                self._started.add(index)
                self._running.append(self._action(event))
        still_to_come = [time for index, time in enumerate(self.start_times) if index not in self._started]
        self._next_start = min(still_to_come, default=math.inf)

    def _action(self, event: Event) -> Action:
        if event.push is not None:
            yield from self._shove(event.push, event.direction)
        elif event.move_block is not None:
            yield from self._push_block(event.move_block, np.array(event.by))
        elif event.slip is not None:
            yield from self._slip(event.slip)
        elif event.stall is not None:
            self._stalls.append(Stall(event.stall, event.duration or 0.0))
        else:
            yield from self._keep_in_force(event)

    def _shove(self, amplitude: float, direction: float | None) -> Action:
        if direction is None:
            direction = self._rng.uniform(0, math.tau)
        self.shoves.append(self._plant.time)
        yield from disturbances.shove(self._plant, amplitude, direction)

    def _push_block(self, id: int, displacement: np.ndarray) -> Action:
        if id == self._plant.judge.held:
            self._log(f"Block {id} is held, so the event does not move it.")
        elif id in self._plant.task.simulation.missing:
            self._log(f"Block {id} is missing, so the event does not move it.")
        else:
            yield from disturbances.push_block(self._plant, id, displacement)

    def _slip(self, distance: float) -> Action:
        held = self._plant.judge.held
        if held is None:
            self._log("No block is held, so none slips.")
        else:
            yield from disturbances.slip(self._plant, held, distance)

    def _keep_in_force(self, event: Event) -> Action:
        """Without a duration, a misreading spoils one sample, and any other fault lasts for good."""
        default_duration = NOTICE_TIME if event.misread else math.inf
        self._in_force.append(event)
        show_intruders(self._plant.model, self._plant.task, self.faults)
        yield from disturbances.wait(self._plant, event.duration or default_duration)
        self._in_force.remove(event)
        show_intruders(self._plant.model, self._plant.task, self.faults)
