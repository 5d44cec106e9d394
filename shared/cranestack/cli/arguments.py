"""Every command's arguments. Nothing heavy is imported, so that --help is quick."""

import argparse
import math
import os
from collections.abc import Callable
from pathlib import Path

from cranestack import resources


def _number(kind: type, low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            what = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"got {text!r}; accepted: {what} from {low} to {high}")
        return value

    return parse


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(prog="cranestack", description="Makes a crane stack blocks by itself.")
    commands = root.add_subparsers(dest="command", required=True)
    examples = sorted(path.stem for path in (resources.PROJECT / "examples").glob("*.yaml"))
    seed = _number(int, 0, 2**32 - 1)

    def command(name: str, help: str, json: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=help, description=help)
        if json:
            sub.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
        return sub

    run = command("run", "Run a task on the simulated rig.")
    run.add_argument("task", nargs="?", type=Path, help="a task file (default: the wall crossing)")
    run.add_argument("--seed", type=seed, help="decides the start poses, the noise and the plant (default: 0)")
    run.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in out/)")
    run.add_argument("--lockstep", action="store_true", help="simulated time and no dora: a seed repeats exactly")
    run.add_argument("--graph", type=Path, metavar="FILE", help="a dataflow (default: this project's dataflow.yml)")
    run.add_argument("--resume", type=Path, metavar="DIR", help="continue the interrupted job in DIR")
    run.add_argument("--record", choices=("all", "no-images", "none"), help="what to record (default: all)")
    run.add_argument("--video", action="store_true", help="afterwards, draw a film of the run: DIR/run.mp4")
    run.add_argument("--view", action="store_true", help="watch it live in Rerun")

    check = command("check", "Validate a task, reach and collisions included, without moving.")
    check.add_argument("task", type=Path)
    check.add_argument("--picture", type=Path, metavar="SVG", help="also draw the structure and its order there")

    rig = command("rig", "Check a crane: its URDF, sway periods and reach; and propose its settings.")
    rig.add_argument("rig", help="a bundled rig's name, or a rig file")

    init = command("init", "Make an editable copy of the graphs, nodes, operators, calibration and examples.", False)
    init.add_argument("folder", type=Path, metavar="DIR")

    plan = command("plan", "Plan one path of the grip point among a task's obstacles.")
    plan.add_argument("task", type=Path)
    for end in ("--start", "--goal"):
        plan.add_argument(
            end, nargs=4, type=_number(float, -1000, 1000), required=True, metavar=("X", "Y", "Z", "YAW_DEG")
        )
    plan.add_argument("--carry", type=int, metavar="ID", help="with this block in the gripper")
    plan.add_argument(
        "--budget-ms", type=_number(float, 0.01, 600_000), metavar="MS", help="default: the rig's iterations"
    )
    plan.add_argument("--seed", type=seed, default=0)

    bench = command("bench", "Measure the paper's tables here, beside its figures and the peers'.")
    bench.add_argument("benchmark", choices=("mpc", "planner", "sway", "assembly"))
    bench.add_argument("--seed", type=seed, default=0, help="the first seed")
    bench.add_argument("--count", type=_number(int, 1, 100_000), help="seeds, scenes or directions (default: all)")
    bench.add_argument("--example", choices=examples, help="the task of mpc and assembly (default: wall_crossing)")
    bench.add_argument("--nominal", action="store_true", help="assembly: the lab rig's own plant, not the harsher one")
    bench.add_argument("--processes", type=_number(int, 1, 256), default=os.cpu_count(), help="for sway and assembly")
    bench.add_argument("--plot", type=Path, metavar="FILE", help="save a plot as .png, .svg or .pdf")

    replay = command("replay", "Run stages again on a recording, and say where their outputs differ from it.")
    replay.add_argument("--live", required=True, metavar="STAGE[,STAGE]", help="node ids, such as markers,pose_filter")
    replay.add_argument("--set", action="append", metavar="KEY=VALUE", help="such as mpc.weights.position=5000")
    replay.add_argument("--task", type=Path, metavar="FILE", help="take the settings and the rig from this task")
    replay.add_argument("--graph", type=Path, metavar="FILE", help="take the stages' code from this dataflow")

    profile = command("profile", "Show each node's timing, rates, losses, processor time and memory.")
    profile.add_argument("--trace", type=Path, metavar="FILE", help="also write a JSON trace for Perfetto")
    report = command("report", "Write DIR/report.html.", False)
    view = command("view", "Show a recorded run in Rerun.", False)
    view.add_argument("--save", type=Path, metavar="FILE", help="write an .rrd file, and open no window")
    for reader in (replay, profile, report, view):
        reader.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")

    doctor = command("doctor", "Check the toolchain, rendering, shared memory and calibration; it moves nothing.")
    doctor.add_argument("task", nargs="?", type=Path, help="names the rig (default: the wall crossing)")
    doctor.add_argument("--devices", type=Path, metavar="FILE", help="also check these devices, and the link")

    markers = command("markers", "Find the markers in a photograph, with the graph's own detector.")
    markers.add_argument("image", type=Path)
    markers.add_argument("--camera", type=Path, required=True, metavar="FILE", help="ours, ROS's, OpenCV's or Kalibr's")
    markers.add_argument("--dictionary", default="5X5_250")
    markers.add_argument("--size", type=_number(float, 0.001, 5), required=True, metavar="M", help="the black square")

    imu = command("imu", "Estimate an IMU's orientation from a log with the columns t,gx,gy,gz,ax,ay,az.", False)
    imu.add_argument("csv", type=Path)
    imu.add_argument("--rest", type=_number(float, 0, 100_000), default=0.0, metavar="SECONDS", help="at its start")
    imu.add_argument("--out", type=Path, required=True, metavar="CSV", help="gets the columns t,qw,qx,qy,qz")
    imu.add_argument("--filter", choices=("vqf", "madgwick"), default="vqf")

    _calibrations(command("calibrate", "Measure or import a calibration file, and keep the previous one.", False))
    return root


def _calibrations(calibrate: argparse.ArgumentParser) -> None:
    steps = calibrate.add_subparsers(dest="what", required=True)
    printing = steps.add_parser("print", help="draw a task's markers or, with no task, the ChArUco board, to scale")
    printing.add_argument("task", nargs="?", type=Path)
    printing.add_argument("--out", type=Path, required=True, metavar="SVG")
    for name, source, help in (
        ("camera", "IMAGE", "intrinsics from pictures of the board"),
        ("import", "FILE", "a camera file of ROS, OpenCV or Kalibr, or a result of easy_handeye"),
        ("hand-eye", "PAIRS.csv|DIR", "the camera's mount from pose pairs, or from a recorded tour"),
        ("imus", "DIR", "both IMUs' biases and rotations from a recorded tour"),
        ("pendulum", "DIR", "the pendulum's length and damping from a recorded free swing"),
    ):
        step = steps.add_parser(name, help=help, description=help)
        if name == "camera":
            step.add_argument("images", nargs="+", type=Path, metavar=source)
        else:
            step.add_argument("source", type=Path, metavar=source)
        if name in ("import", "hand-eye"):
            step.add_argument("--parent", default="flange", metavar="LINK", help="the hand's link (default: flange)")
        step.add_argument(
            "--into", type=Path, default=Path("calibration/new"), metavar="DIR", help="default: %(default)s"
        )
        step.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
