"""The simulated rig behind its UDP link: datagrams in and out, and ground truth for sensors and scoring."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cranestack.files.task import Task
from cranestack.link.protocol import BadDatagram, encode_state
from cranestack.messages import TrueMotion, TrueScene
from cranestack.model.machine import Machine
from cranestack.simulation.events import Events
from cranestack.simulation.misreading import Misreading
from cranestack.simulation.plant import Plant

_LONGEST_CATCH_UP = 0.1
"""s of simulated time in one call, so that sensors keep flowing while it catches up."""


class SimulatedRig:
    """Times are the workstation's unless they are the plant's, which is also the controller's clock."""

    def __init__(self, task: Task, machine: Machine, seed: int, log: Callable[[str], None]) -> None:
        self.plant = Plant(task, machine, seed)
        self.events = Events(self.plant, seed, log)
        self._log = log
        self._epoch = 0.0
        self._session = self._sequence = 0
        self._order = itertools.count()
        self._inbound: list[tuple[float, int, bytes]] = []
        self._outbound: list[tuple[float, int, bytes]] = []
        self._lag = 0.0
        self._misreading = Misreading("joints")

    def start(self, now: float, saved: dict[str, Any] | None) -> None:
        if saved is not None:
            self.plant.resume(saved["plant"])
            self.events.resume(saved["events"])
        self._epoch, self._session = now - self.plant.time, round(now * 1000) % 2**32

    def snapshot(self) -> dict[str, Any]:
        return {"plant": self.plant.snapshot(), "events": self.events.due}

    def receive(self, data: bytes, now: float) -> None:
        """The controller sees a command no sooner than it arrived, however far the plant trails the clock."""
        if (delay := self.events.transit(command=True)) is not None:
            heapq.heappush(self._inbound, (now + delay - self._epoch, next(self._order), data))

    def advance(self, now: float) -> None:
        plant, inbound = self.plant, self._inbound
        self._lag = max(self._lag, now - self._epoch - plant.time)
        end = min(now - self._epoch, plant.time + _LONGEST_CATCH_UP) - plant.period * 0.999
        while (time := plant.data.time) <= end:
            while inbound and inbound[0][0] <= time:
                try:
                    plant.receiver.receive(heapq.heappop(inbound)[2], time)
                except BadDatagram as fault:
                    if line := plant.receiver.gate.drop(fault):
                        self._log(f"Joint controller: {line}")
            self.events.act()
            plant.step()

    def come_to_rest(self) -> None:
        """The world goes on when the graph ends: the controller runs out its last plan and brakes."""
        plant = self.plant
        while not plant.receiver.braking or any(plant.receiver.velocity):
            plant.step()

    def state_datagrams(self, now: float) -> list[bytes]:
        """Makes the present state's datagram, and returns those that the link delivers by `now`."""
        plant, receiver = self.plant, self.plant.receiver
        self._sequence += 1
        position = plant.position + self._misreading.next_error(self.events.faults)
        state = receiver.state(self._session, self._sequence, plant.time, position, plant.velocity)
        if (delay := self.events.transit(command=False)) is not None:
            heapq.heappush(self._outbound, (now + delay, next(self._order), encode_state(state)))
        due = []
        while self._outbound and self._outbound[0][0] <= now:
            due.append(heapq.heappop(self._outbound)[2])
        return due

    def motion(self) -> TrueMotion | None:
        samples = self.plant.take_samples()
        if not len(samples):
            return None
        samples[:, 0] += self._epoch
        return TrueMotion(float(samples[-1, 0]), samples, self.events.faults)

    def scene(self) -> TrueScene:
        plant = self.plant
        width, speed = plant.fingers()
        return TrueScene(
            stamp=self._epoch + plant.time,
            time=plant.time,
            qpos=plant.data.qpos.copy(),
            grip=plant.grip_pose(),
            swing=plant.swing(),
            blocks=plant.survey(),
            finger_width=width,
            finger_speed=speed,
            collisions=tuple(plant.judge.collisions[:100]),
            drops=plant.judge.drops,
            limit_excess=plant.limit_excess,
            shoves=np.array(self.events.shoves),
            faults=self.events.faults,
            lag=self._lag,
            peak_contact=plant.judge.peak_force,
            unsupported_releases=plant.judge.unsupported_releases,
        )
