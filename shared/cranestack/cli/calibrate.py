"""`cranestack calibrate`: each step measures or imports one calibration file. See docs/calibration.md."""

import contextlib
import dataclasses
import json
import math
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cranestack import resources
from cranestack.calibrating import board, camera_mount, imu_mounts, pendulum, pose_pairs
from cranestack.calibrating.imported_mount import DEFAULT_PARENT, choose_parent
from cranestack.calibrating.motion import Motion
from cranestack.calibrating.output import mount, write_calibration
from cranestack.cli.common import EXIT_DONE, tell, writing
from cranestack.errors import InputError
from cranestack.files.calibration import calibrated, load_calibration
from cranestack.files.foreign_mount import read_mount
from cranestack.files.intrinsics import Intrinsics, read_camera
from cranestack.files.ros_names import load_ros_names
from cranestack.files.task import load_task
from cranestack.recording.reader import Recording
from cranestack.ros.bag import Bag, is_bag
from cranestack.ros.bag_run import BagRun
from cranestack.text_table import cell

_HAND_EYE_FILE = "hand_eye.yaml"
_CAMERA_FILE = "camera.yaml"


class _Result(NamedTuple):
    """What one step found."""

    file_name: str
    content: dict[str, Any]
    """The keys of the calibration file."""
    residuals: dict[str, Any]
    """Figures that tell how good the fit is. They are printed, but not stored."""


def main(options: Namespace) -> int:
    """Runs one step, writes its file into the chosen folder, and prints the content with the residuals."""
    if options.what == "print":
        _draw_for_printing(options.task, options.out)
        return EXIT_DONE
    steps = {"hand-eye": _hand_eye, "import": _import, "camera": _camera, "imus": _imus, "pendulum": _pendulum}
    result = steps[options.what](options)
    path = options.into / result.file_name
    previous = write_calibration(path, result.content)
    figures = result.content | result.residuals
    if options.json:
        print(json.dumps(figures))
    else:
        for name, value in figures.items():
            print(f"{name}: {cell(value)}")
    note = f"; the previous one is now {previous.name}" if previous else ""
    print(f"Wrote {path}{note}", file=sys.stderr)
    return EXIT_DONE


def _hand_eye(options: Namespace) -> _Result:
    if options.source.is_dir() or is_bag(options.source):
        with _recorded_motion(options, with_images=True) as motion:
            return _hand_eye_from_tour(motion)
    _refuse_bag_flags(options)
    return _hand_eye_from_pairs(options.source, options.parent or DEFAULT_PARENT)


@contextlib.contextmanager
def _recorded_motion(options: Namespace, with_images: bool = False) -> Iterator[Motion]:
    """From a run's folder, or from a bag."""
    if not is_bag(options.source):
        _refuse_bag_flags(options)
        yield Motion(Recording(options.source))
        return
    if options.task is None:
        raise InputError(f"{options.source}: a bag does not say which rig and blocks it shows; give --task")
    project = resources.current_project()
    task = load_task(options.task)
    task = dataclasses.replace(task, rig=calibrated(task.rig, project, options.calibration))
    calibration = load_calibration(task.rig, project)
    names = load_ros_names(options.ros)
    with Bag(options.source) as bag:
        yield Motion(BagRun(bag, task, calibration, names, tell, with_images))


def _refuse_bag_flags(options: Namespace) -> None:
    for flag in ("task", "ros", "calibration"):
        if getattr(options, flag) is not None:
            raise InputError(f"--{flag}: goes with a bag, and {options.source} is none")


def _hand_eye_from_tour(motion: Motion) -> _Result:
    recording = motion.recording
    fit = camera_mount.calibrate(motion)
    content = {
        "parent": recording.calibration.hand_eye.parent,
        **mount(fit.parent_from_camera),
        "time_offset": round(fit.time_offset, 5),
    }
    lens = recording.calibration.hand_eye.lens
    if lens is not None:  # the new mount holds for it
        content["lens"] = {"width": lens.width, "height": lens.height, "focal": [*lens.focal], "center": [*lens.center]}
    residuals = {
        "scatter_mm": 1000 * fit.scatter,
        "misfit_px": fit.misfit,
        "sightings": fit.sightings,
        "rejected": fit.outliers,
    }
    return _Result(_HAND_EYE_FILE, content, residuals)


def _hand_eye_from_pairs(path: Path, parent: str) -> _Result:
    base_from_hands, camera_from_targets, lines = pose_pairs.read_pairs(path)
    fit = pose_pairs.calibrate(base_from_hands, camera_from_targets, path)
    if fit.board_scale != 1:
        tell(f"the board's scale is {fit.board_scale:.3f} of what its poses assume; the mount allows for that")
    elif fit.scale_error > pose_pairs.SCALE_ERROR_WORTH_TELLING:
        tell("these pairs cannot confirm the board's scale; measure the print, or vary the camera's distance more")
    residuals = {
        "scatter_mm": 1000 * fit.scatter,
        "scatter_deg": math.degrees(fit.turn_scatter),
        "board_scale": fit.board_scale,
        "pairs": int(fit.inliers.sum()),
        "rejected_lines": np.array(lines)[~fit.inliers].tolist(),
    }
    return _Result(_HAND_EYE_FILE, {"parent": parent, **mount(fit.hand_from_camera)}, residuals)


def _import(options: Namespace) -> _Result:
    found = read_mount(options.source)
    if found is None:
        return _imported_camera(options.source, options.sensor)
    parent, notes = choose_parent(found, options.parent, is_optical=options.optical)
    for note in notes:
        tell(note)
    return _Result(_HAND_EYE_FILE, {"parent": parent, **mount(found.parent_from_camera)}, residuals={})


def _imported_camera(path: Path, sensor: str | None) -> _Result:
    intrinsics = read_camera(path, sensor)
    if intrinsics.model == "fisheye":
        tell("this is a fisheye camera: `cranestack markers` takes its file, and a job does not")
    return _Result(_CAMERA_FILE, _camera_content(intrinsics), residuals={})


def _camera(options: Namespace) -> _Result:
    intrinsics, misfit, without_board = board.calibrate(options.images)
    residuals = {"misfit_px": misfit, "without_board": [str(path) for path in without_board]}
    return _Result(_CAMERA_FILE, _camera_content(intrinsics), residuals)


def _camera_content(intrinsics: Intrinsics) -> dict[str, Any]:
    return dataclasses.asdict(intrinsics) | {"distortion": list(intrinsics.distortion)}


def _imus(options: Namespace) -> _Result:
    with _recorded_motion(options) as motion:
        fits = imu_mounts.calibrate(motion)
    content = {}
    residuals = {}
    for side, fit in fits.items():
        content[side] = {
            "parent": getattr(motion.recording.calibration.imus, side).parent,
            **mount(fit.parent_from_sensor),
            "gyro_bias": fit.gyro_bias.round(6).tolist(),
            "accel_bias": fit.accel_bias.round(4).tolist(),
        }
        residuals[f"{side}_change_deg"] = math.degrees(fit.change)
        residuals[f"{side}_residual_deg_per_s"] = math.degrees(fit.residual)
    return _Result("imus.yaml", content, residuals)


def _pendulum(options: Namespace) -> _Result:
    with _recorded_motion(options) as motion:
        fit = pendulum.calibrate(motion)
    content = {"length": round(fit["length"], 5), "decay": round(fit["decay"], 5)}
    return _Result("pendulum.yaml", content, {"misfit": fit["misfit"]})


def _draw_for_printing(task_file: Path | None, path: Path) -> None:
    """Writes the markers of a task's blocks and landmarks to scale or, without a task, the calibration board."""
    task = load_task(task_file) if task_file else None
    if task is not None and not (task.blocks or task.landmarks):
        raise task.place["blocks"].error("there are no blocks or landmarks to print markers for")
    if path.suffix != ".svg":
        raise InputError(f"--out: got {path}; accepted: an .svg file")
    drawing = board.markers_svg(task) if task else board.board_svg()
    with writing(path):
        path.write_text(drawing)
    print(f"Print {path} at 100 %, and measure the bar on it.")
