"""The simulated rig behind its UDP link: datagrams in and out, and ground truth for sensors and scoring."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cranestack.files.task import Task
from cranestack.link.protocol import BadDatagram, encode_state, session_at
from cranestack.messages import TrueMotion, TrueScene
from cranestack.model.machine import Machine
from cranestack.simulation.events import Events
from cranestack.simulation.faults import Misreading
from cranestack.simulation.plant import Plant
from cranestack.simulation.truth import MotionColumn

_LONGEST_CATCH_UP = 0.1
"""s of simulated time in one call, so that sensors keep flowing while it catches up."""
_WHOLE_STEP = 0.999
"""A step is taken if this share of it fits, so that rounding loses none."""
_MOST_COLLISIONS = 100
"""Ground truth lists no more than these, so that its messages stay small."""


class _Datagram(NamedTuple):
    """One on its way. They sort by `arrival` (s), and then in the `order` of sending."""

    arrival: float
    order: int
    data: bytes


class _Wire:
    """One direction of the link. It delivers datagrams by their time of arrival, so one may overtake another."""

    def __init__(self) -> None:
        self._in_flight: list[_Datagram] = []
        self._order = itertools.count()

    def send(self, data: bytes, arrival: float) -> None:
        heapq.heappush(self._in_flight, _Datagram(arrival, next(self._order), data))

    def take_arrived(self, time: float) -> list[bytes]:
        arrived = []
        while self._in_flight and self._in_flight[0].arrival <= time:
            arrived.append(heapq.heappop(self._in_flight).data)
        return arrived


class SimulatedRig:
    """Stands in for the real crane: it takes command datagrams, answers with state datagrams, and knows the truth.

    There are two clocks, both in s. Each `now` and each stamp is the workstation's time. The plant's time counts
    from the start of the simulation, and is also the joint controller's clock.
    """

    def __init__(self, task: Task, machine: Machine, seed: int, log: Callable[[str], None]) -> None:
        self.plant = Plant(task, machine, seed)
        self.events = Events(self.plant, seed, log)
        self._log = log
        self.epoch = 0.0
        """The workstation's time when the plant's was zero."""
        self._largest_lag = 0.0
        self._session = 0
        self._sequence = 0
        self._commands = _Wire()
        self._states = _Wire()
        self._misreading = Misreading("joints")

    def start(self, now: float, saved: dict[str, Any] | None) -> None:
        """Ties the plant's clock to the workstation's, after taking up a `saved` snapshot if there is one."""
        if saved is not None:
            self.plant.resume(saved["plant"])
            self.events.resume(saved["events"])
        self.epoch = now - self.plant.time
        self._session = session_at(now)

    def snapshot(self) -> dict[str, Any]:
        """All that `start` needs to go on after a restart, in plain values."""
        return {"plant": self.plant.snapshot(), "events": self.events.start_times}

    def receive(self, data: bytes, now: float) -> None:
        """Takes a command. The controller sees it no sooner than it arrived, however far the plant trails the clock."""
        delay = self.events.command_delay()
        if delay is not None:
            self._commands.send(data, arrival=now + delay - self.epoch)

    def advance(self, now: float) -> None:
        """Steps the plant up to `now`. If it is far behind, it catches up over several calls."""
        plant = self.plant
        due = now - self.epoch
        self._largest_lag = max(self._largest_lag, due - plant.time)
        last_start = min(due, plant.time + _LONGEST_CATCH_UP) - plant.period * _WHOLE_STEP
        time = plant.time
        while time <= last_start:
            for command in self._commands.take_arrived(time):
                self._hand_to_controller(command)
            self.events.act()
            plant.step()
            time = plant.time

    def come_to_rest(self) -> None:
        """The world goes on when the graph ends: the controller runs out its last plan and brakes."""
        receiver = self.plant.receiver
        while not receiver.braking or any(receiver.velocity):
            self.plant.step()

    def state_datagrams(self, now: float) -> list[bytes]:
        """Makes the present state's datagram, and returns those that the link delivers by `now`."""
        plant = self.plant
        self._sequence += 1
        measured_position = plant.position + self._misreading.next_error(self.events.faults)
        measured = measured_position, plant.velocity, plant.read_drives()
        state = plant.receiver.state(self._session, self._sequence, plant.time, *measured)
        delay = self.events.state_delay()
        if delay is not None:
            self._states.send(encode_state(state), arrival=now + delay)
        return self._states.take_arrived(now)

    def motion(self) -> TrueMotion | None:
        """The IMUs' true readings since the last call; None if there are none yet."""
        samples = self.plant.take_imu_samples()
        if len(samples) == 0:
            return None
        samples[:, MotionColumn.TIME] += self.epoch
        newest = float(samples[-1, MotionColumn.TIME])
        return TrueMotion(newest, samples, self.events.faults)

    def scene(self) -> TrueScene:
        """The ground truth of this moment, for the camera, the gripper and the score."""
        plant = self.plant
        plant.check_joint_limits()
        return TrueScene(
            stamp=self.epoch + plant.time,
            time=plant.time,
            qpos=plant.data.qpos.copy(),
            grip=plant.base_from_grip(),
            swing=plant.swing(),
            blocks=plant.block_states(),
            finger_width=plant.finger_width(),
            finger_speed=plant.finger_speed(),
            collisions=tuple(plant.judge.collisions[:_MOST_COLLISIONS]),
            drops=plant.judge.drop_counter.drops,
            limit_excess=plant.limit_excess,
            shoves=np.array(self.events.shoves),
            faults=self.events.faults,
            lag=self._largest_lag,
            peak_contact=plant.judge.peak_force,
            unsupported_releases=plant.judge.drop_counter.unsupported_releases,
            wind=plant.wind.speed,
        )

    def _hand_to_controller(self, command: bytes) -> None:
        receiver = self.plant.receiver
        try:
            receiver.receive(command, self.plant.time)
        except BadDatagram as fault:
            complaint = receiver.gate.drop(fault)
            if complaint:
                self._log(f"Joint controller: {complaint}")
