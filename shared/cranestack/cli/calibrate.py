"""`cranestack calibrate`."""

import dataclasses
import json
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cranestack.calibrating import board, camera_mount, imu_mounts, pendulum, pose_pairs
from cranestack.calibrating.motion import Motion
from cranestack.calibrating.output import mount, write_calibration
from cranestack.errors import InputError
from cranestack.files.calibration import read_easy_handeye
from cranestack.files.intrinsics import read_foreign, read_intrinsics
from cranestack.files.task import load_task
from cranestack.recording.reader import Recording
from cranestack.text_table import cell


class _Outcome(NamedTuple):
    file: str
    content: dict[str, Any]
    residuals: dict[str, Any]


def _hand_eye(options: Namespace) -> _Outcome:
    if options.source.is_dir():
        recording = Recording(options.source)
        fit = camera_mount.calibrate(Motion(recording))
        content = {"parent": recording.calibration.hand_eye.parent, **mount(fit.parent_from_camera)}
        residuals = {
            "scatter_mm": 1000 * fit.scatter,
            "misfit_px": fit.misfit,
            "sightings": fit.sightings,
            "rejected": fit.outliers,
        }
        return _Outcome("hand_eye.yaml", content | {"time_offset": round(fit.time_offset, 5)}, residuals)
    hands, targets, lines = pose_pairs.read_pairs(options.source)
    result = pose_pairs.calibrate(hands, targets, options.source)
    spread = {"scatter_mm": 1000 * result.scatter, "scatter_deg": math.degrees(result.turn_scatter)}
    rejected = {"pairs": int(result.inliers.sum()), "rejected_lines": np.array(lines)[~result.inliers].tolist()}
    return _Outcome("hand_eye.yaml", {"parent": options.parent, **mount(result.hand_from_camera)}, spread | rejected)


def _import(options: Namespace) -> _Outcome:
    root = read_foreign(options.source)
    if (parent_from_camera := read_easy_handeye(root)) is not None:
        return _Outcome("hand_eye.yaml", {"parent": options.parent, **mount(parent_from_camera)}, {})
    return _Outcome("camera.yaml", json.loads(json.dumps(dataclasses.asdict(read_intrinsics(options.source)))), {})


def _camera(options: Namespace) -> _Outcome:
    intrinsics, misfit, skipped = board.calibrate(options.images)
    content = dataclasses.asdict(intrinsics) | {"distortion": list(intrinsics.distortion)}
    return _Outcome("camera.yaml", content, {"misfit_px": misfit, "without_board": list(map(str, skipped))})


def _imus(options: Namespace) -> _Outcome:
    recording = Recording(options.source)
    content, residuals = {}, dict[str, float]()
    for side, fit in imu_mounts.calibrate(Motion(recording)).items():
        biases = {"gyro_bias": fit.gyro_bias.round(6).tolist(), "accel_bias": fit.accel_bias.round(4).tolist()}
        content[side] = {
            "parent": getattr(recording.calibration.imus, side).parent,
            **mount(fit.parent_from_sensor),
            **biases,
        }
        residuals |= {
            f"{side}_change_deg": math.degrees(fit.change),
            f"{side}_residual_deg_per_s": math.degrees(fit.residual),
        }
    return _Outcome("imus.yaml", content, residuals)


def _pendulum(options: Namespace) -> _Outcome:
    fit = pendulum.calibrate(Motion(Recording(options.source)))
    return _Outcome(
        "pendulum.yaml", {name: round(fit[name], 5) for name in ("length", "decay")}, {"misfit": fit["misfit"]}
    )


def _print(options: Namespace) -> int:
    task = load_task(options.task) if options.task else None
    if task is not None and not task.blocks:
        raise task.place["blocks"].error("there are no blocks to print markers for")
    path: Path = options.out
    if path.suffix != ".svg":
        raise InputError(f"--out: got {path}; accepted: an .svg file")
    try:
        path.write_text(board.markers_svg(task) if task else board.board_svg())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    print(f"Print {path} at 100 %, and measure the bar on it.")
    return 0


def main(options: Namespace) -> int:
    if options.what == "print":
        return _print(options)
    steps = {"hand-eye": _hand_eye, "import": _import, "camera": _camera, "imus": _imus, "pendulum": _pendulum}
    outcome = steps[options.what](options)
    previous = write_calibration(path := options.into / outcome.file, outcome.content)
    figures = outcome.content | outcome.residuals
    print(
        json.dumps(figures) if options.json else "\n".join(f"{name}: {cell(value)}" for name, value in figures.items())
    )
    print(f"Wrote {path}" + (f"; the previous one is now {previous.name}" if previous else ""), file=sys.stderr)
    return 0
