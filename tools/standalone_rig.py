"""The simulated rig outside any graph. It goes on when a graph dies, as a real one would."""

import heapq
import itertools
import math
import multiprocessing
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from cranestack.files.task import load_task
from cranestack.messages import Image, ImuSamples, TrueScene
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.simulation.camera import SimulatedCamera
from cranestack.simulation.imu import SimulatedImus
from cranestack.simulation.rig import SimulatedRig
from cranestack.simulation.score import Scorer

PERIOD = 0.01
_CAMERA_PERIOD = 1 / 15
"""s."""
_CAMERA_NICENESS = 5
_TICKS_PER_SCENE = 3

OpenCamera: TypeAlias = Callable[[], Callable[[Image], None]]
"""It is called once in the camera's own process, and returns what each image is given to there."""


class Face(Protocol):
    """How the rig shows itself to the outside. Times are the graph's (s)."""

    def take_commands(self, now: float) -> None: ...

    def show_motion(self, now: float, imus: ImuSamples) -> None: ...


def film(task_path: Path, seed: int, slowdown: int, open_camera: OpenCamera, scenes: Any, is_ready: Any) -> None:
    """The camera's process. In a thread, it would take the interpreter from the physics at every step."""
    os.nice(_CAMERA_NICENESS)
    task = load_task(task_path)
    camera = SimulatedCamera(task, Machine(task.rig), seed)
    show = open_camera()
    is_ready.set()
    due = 0.0
    while (scene := scenes.get()) is not None:
        camera.watch(scene)
        now = time.monotonic() / slowdown
        if now >= due and scenes.empty():
            due = max(due + _CAMERA_PERIOD, now)
            image = camera.capture(now)
            if image is not None:
                show(image)
    camera.close()


class StandaloneRig:
    """It hears nothing of the job, so a task's events that wait for a phase never come. It has no range sensor.

    A second of its time takes `slowdown` real ones, as in a graph in slow motion.

    Attributes:
        scenes: The ground truth so far.
    """

    def __init__(self, task_path: Path, seed: int, slowdown: int = 1) -> None:
        self.task = task = load_task(task_path)
        self.machine = Machine(task.rig)
        self.rig = SimulatedRig(task, self.machine, seed, print)
        self.scenes: list[TrueScene] = []
        self._seed = seed
        self._imus = SimulatedImus(task.rig, seed)
        self._task_path = task_path
        self.slowdown = slowdown

    @property
    def now(self) -> float:
        """The graph's time (s)."""
        return time.monotonic() / self.slowdown

    @property
    def grip_speed(self) -> float:
        """m/s."""
        before, last = self.scenes[-2:]
        return math.dist(before.grip[:3], last.grip[:3]) / (last.time - before.time)

    def run(self, face: Face, open_camera: OpenCamera, until: Callable[[], bool]) -> None:
        """Asks `until` at every tick."""
        processes = multiprocessing.get_context("spawn")
        unseen = processes.Queue()
        is_ready = processes.Event()
        arguments = (self._task_path, self._seed, self.slowdown, open_camera, unseen, is_ready)
        camera = processes.Process(target=film, args=arguments, daemon=True)
        camera.start()
        while camera.is_alive() and not is_ready.wait(PERIOD):
            pass
        self.rig.start(self.now, None)
        for ticks in itertools.count():
            if not camera.is_alive():
                raise RuntimeError("the simulated camera has ended")
            if until():
                break
            time.sleep((PERIOD - self.now % PERIOD) * self.slowdown)
            self._tick(face)
            if ticks % _TICKS_PER_SCENE == 0:
                self.scenes.append(self.rig.scene())
                unseen.put(self.scenes[-1])
        unseen.put(None)
        camera.join()

    def _tick(self, face: Face) -> None:
        """A command counts from the tick at which it is found, so it is up to a period later than it need be."""
        now = self.now
        self.rig.advance(now)
        face.take_commands(now)
        motion = self.rig.motion()
        samples = None if motion is None else self._imus.measure(motion)
        if samples is not None:
            face.show_motion(now, samples)

    def score(self, run: Path, failure: str) -> dict[str, Any]:
        """What a referee would have written, from the ground truth and the recording in the folder `run`."""
        scorer = Scorer(self.task, self.machine, self._seed, hears_paths=True)
        handlers = {
            "true_scene": scorer.watch,
            "path": scorer.see_path,
            "tracking": scorer.track,
            "guard": scorer.see_guard,
            "job": lambda job: setattr(scorer, "job", job),
        }
        recording = Recording(run)
        streams = [[("true_scene", scene) for scene in self.scenes]]
        streams += [[(name, item.message) for item in recording.messages(name)] for name in list(handlers)[1:]]
        for name, message in heapq.merge(*streams, key=lambda named: named[1].stamp):
            handlers[name](message)
        return scorer.result(failure)
