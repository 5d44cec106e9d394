"""A film of a simulated run, drawn from its recorded ground truth."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.errors import SetupError
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.simulation.picture import Onlooker

_FRAMES_PER_SECOND = 25
_SIZE = (800, 500)
"""Width and height (px)."""


def frames(recording: Recording, period: float, size: tuple[int, int]) -> Iterator[NDArray[np.uint8]]:
    """RGB pictures of that width and height (px), `period` (s) of simulated time apart."""
    task = recording.task
    with closing(Onlooker(task, Machine(task.rig), recording.facts["seed"], *size)) as onlooker:
        next_frame_time = None
        for item in recording.messages("true_scene"):
            scene = item.message
            if next_frame_time is None:
                next_frame_time = scene.time
            while scene.time >= next_frame_time:
                next_frame_time += period
                yield onlooker.look(scene.qpos)


def write_film(recording: Recording, path: Path) -> None:
    """Saves the run at its true speed as an MP4 file. Raises `SetupError` if OpenCV cannot write one."""
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), _FRAMES_PER_SECOND, _SIZE)
    if not writer.isOpened():
        raise SetupError(f"{path}: OpenCV cannot write an MP4 film here")
    for frame in frames(recording, 1 / _FRAMES_PER_SECOND, _SIZE):
        writer.write(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))
    writer.release()
