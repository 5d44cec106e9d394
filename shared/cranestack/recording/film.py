"""A film of a simulated run, drawn from its recorded ground truth."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.errors import SetupError
from cranestack.model.machine import Machine
from cranestack.recording.reader import Recording
from cranestack.simulation.picture import Onlooker

_RATE, _SIZE = 25, (800, 500)


def frames(recording: Recording, period: float, size: tuple[int, int]) -> Iterator[NDArray[np.uint8]]:
    """BGR pictures, `period` (s) of simulated time apart."""
    task = recording.task
    onlooker, due = Onlooker(task, Machine(task.rig), recording.facts["seed"], *size), None
    try:
        for item in recording.messages("true_scene"):
            due = item.message.time if due is None else due
            while item.message.time >= due:
                due += period
                yield onlooker.look(item.message.qpos)[..., ::-1].copy()
    finally:
        onlooker.close()


def write_film(recording: Recording, path: Path) -> None:
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), _RATE, _SIZE)
    if not writer.isOpened():
        raise SetupError(f"{path}: OpenCV cannot write an MP4 film here")
    for frame in frames(recording, 1 / _RATE, _SIZE):
        writer.write(frame)
    writer.release()
