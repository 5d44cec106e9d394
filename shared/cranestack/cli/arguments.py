"""Every command's arguments. Nothing heavy is imported, so that --help is quick."""

import argparse
import os
import re
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from cranestack import resources

_Commands: TypeAlias = "argparse._SubParsersAction[ArgumentParser]"


def parser() -> ArgumentParser:
    """The parser of the whole command line. It stores the subcommand's name as `command`."""
    root = ArgumentParser(prog="cranestack", description="Makes a crane stack blocks by itself.")
    commands = root.add_subparsers(dest="command", required=True)
    _add_run(commands)
    _add_console(commands)
    _add_operate(commands)
    _add_commission(commands)
    _add_check(commands)
    _add_rig(commands)
    _add_init(commands)
    _add_schema(commands)
    _add_plan(commands)
    _add_bench(commands)
    _add_replay(commands)
    _add_profile(commands)
    _add_report(commands)
    _add_view(commands)
    _add_export(commands)
    _add_doctor(commands)
    _add_markers(commands)
    _add_blocks(commands)
    _add_imu(commands)
    _add_calibrate(commands)
    return root


def _number(kind: type, low: float, high: float, note: str = "") -> Callable[[str], float]:
    """An argument type for an int or a float from `low` to `high`. The `note` ends its refusal."""
    what = "a whole number" if kind is int else "a number"

    def parse(text: str) -> float:
        refusal = argparse.ArgumentTypeError(f"got {text!r}; accepted: {what} from {low} to {high}{note}")
        try:
            value = kind(text)
        except ValueError:
            raise refusal from None
        if not low <= value <= high:
            raise refusal
        return value

    return parse


_SEED = _number(int, 0, 2**32 - 1)


def _command(commands: _Commands, name: str, summary: str, *, json: bool = False) -> ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary)
    if json:
        _add_json_flag(command)
    return command


def _add_json_flag(command: ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON document and nothing else")


def _add_run_folder(command: ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")


def _add_calibration(command: ArgumentParser, purpose: str = "a calibration folder") -> None:
    command.add_argument("--calibration", type=Path, metavar="DIR", help=f"{purpose} (default: the rig's)")


def _add_launch_options(command: ArgumentParser) -> None:
    command.add_argument("--seed", type=_SEED, help="decides the start poses, the noise and the plant (default: 0)")
    command.add_argument("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in out/)")
    command.add_argument("--lockstep", action="store_true", help="simulated time and no dora: a seed repeats exactly")
    command.add_argument("--graph", type=Path, metavar="FILE", help="a dataflow (default: this project's dataflow.yml)")


def _add_run(commands: _Commands) -> None:
    run = _command(commands, "run", "Run a task on the simulated rig.", json=True)
    run.add_argument("task", nargs="?", type=Path, help="a task file (default: the wall crossing)")
    _add_calibration(run)
    _add_launch_options(run)
    run.add_argument(
        "--slow-motion", type=_number(int, 1, 20), metavar="N", help="on dora, simulate N times slower than real time"
    )
    run.add_argument("--resume", type=Path, metavar="DIR", help="continue the interrupted job in DIR")
    run.add_argument("--record", choices=("all", "no-images", "none"), help="what to record (default: all)")
    run.add_argument("--video", action="store_true", help="afterwards, draw a film of the run: DIR/run.mp4")
    run.add_argument("--view", action="store_true", help="watch it live in Rerun")
    run.add_argument("--console", action="store_true", help="serve the operator's console, and print its address")
    _add_listen(run)


def _add_listen(command: ArgumentParser) -> None:
    where = "where the console listens (default: a free port that only this computer can reach)"
    command.add_argument("--listen", metavar="[ADDRESS:]PORT", help=where)


def _add_console(commands: _Commands) -> None:
    console = _command(commands, "console", "Open a finished run in the browser, or print a running job's address.")
    _add_run_folder(console)
    _add_listen(console)


def _add_operate(commands: _Commands) -> None:
    operate = _command(commands, "operate", "Command a job that was started with --console.")
    _add_run_folder(operate)
    actions = operate.add_subparsers(dest="action", required=True)

    def action(name: str, summary: str) -> ArgumentParser:
        added = _command(actions, name, summary, json=True)
        added.add_argument("--take-over", action="store_true", help="take control from whoever has it")
        return added

    action("status", "Say what the crane is doing.")
    action("pause", "Stop on the path, and damp the swing.")
    action("resume", "Go on with the job.")
    action("set-down", "Set the held block on free ground nearby, and pause.")
    action("retry", "Begin the present block afresh.")
    action("skip", "Leave out the present block, and all that would stand on it.")
    action("confirm", "Allow the pick or the release that the job asks about.")
    action("speed", "Set the speed override.").add_argument("percent", type=_number(float, 10, 100))
    action("ask", "Ask before each pick and each release.").add_argument("state", choices=("on", "off"))
    go = action("go", "Take the grip of a paused crane to a pose. Ctrl-C stops it.")
    for name in ("x", "y", "z", "yaw_deg"):
        go.add_argument(name, type=_number(float, -1000, 1000))
    jog = action("jog", "Jog a paused crane for a while. Ctrl-C stops it.")
    jog.add_argument("axis", choices=("x", "y", "z", "yaw"))
    jog.add_argument("direction", choices=("+", "-"))
    jog.add_argument("seconds", type=_number(float, 0.1, 600))


def _add_commission(commands: _Commands) -> None:
    summary = "Drive the crane over a task's site and landmarks, and write a calibration folder and a report."
    commission = _command(commands, "commission", summary, json=True)
    commission.add_argument("task", type=Path, help="gives the site; no block is touched")
    commission.add_argument("--into", type=Path, required=True, metavar="DIR", help="the calibration folder to write")
    _add_calibration(commission, "the values to start from")
    _add_launch_options(commission)


def _add_check(commands: _Commands) -> None:
    check = _command(commands, "check", "Validate a task, reach and collisions included, without moving.", json=True)
    check.add_argument("task", type=Path)
    _add_calibration(check)
    check.add_argument("--picture", type=Path, metavar="SVG", help="also draw the structure and its order there")


def _add_rig(commands: _Commands) -> None:
    summary = "Check and draw a crane, and propose its settings; or draft a rig file from its description."
    rig = _command(commands, "rig", summary, json=True)
    rig.add_argument("rig", help="a bundled rig's name, or a rig file; with --draft, a URDF, xacro or MJCF file")
    result = rig.add_mutually_exclusive_group()
    result.add_argument("--draft", type=Path, metavar="DIR", help="write a first rig file and calibration there")
    result.add_argument("--picture", type=Path, metavar="PNG", help="default: out/rig.png, but none with --json")
    argument = "with --draft, a xacro argument; may be repeated"
    rig.add_argument("--arg", type=_assignment, action="append", default=[], metavar="NAME=VALUE", help=argument)


def _assignment(text: str) -> tuple[str, str]:
    """Takes xacro's own NAME:=VALUE too."""
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"got {text!r}; accepted: NAME=VALUE")
    return name.removesuffix(":"), value


def _add_init(commands: _Commands) -> None:
    summary = "Make an editable copy of the graphs, nodes, operators, calibration and examples."
    init = _command(commands, "init", summary)
    init.add_argument("folder", type=Path, metavar="DIR")


def _add_schema(commands: _Commands) -> None:
    schema = _command(commands, "schema", "Print the JSON Schema with which an editor completes a kind of file.")
    schema.add_argument("kind", choices=("task", "rig", "devices"))


def _add_plan(commands: _Commands) -> None:
    plan = _command(commands, "plan", "Plan one path of the grip point among a task's obstacles.", json=True)
    plan.add_argument("task", type=Path)
    coordinate = _number(float, -1000, 1000)
    for end in ("--start", "--goal"):
        plan.add_argument(end, nargs=4, type=coordinate, required=True, metavar=("X", "Y", "Z", "YAW_DEG"))
    plan.add_argument("--carry", type=int, metavar="ID", help="with this block in the gripper")
    milliseconds = _number(float, 0.01, 600_000)
    plan.add_argument("--budget-ms", type=milliseconds, metavar="MS", help="default: the rig's iterations")
    plan.add_argument("--seed", type=_SEED, default=0)


def _add_bench(commands: _Commands) -> None:
    examples = sorted(path.stem for path in (resources.PROJECT / "examples").glob("*.yaml"))
    summary = "Measure the paper's tables here, beside its figures and the peers'."
    bench = _command(commands, "bench", summary, json=True)
    bench.add_argument("benchmark", choices=("mpc", "planner", "sway", "assembly"))
    bench.add_argument("--seed", type=_SEED, default=0, help="the first seed")
    bench.add_argument("--count", type=_number(int, 1, 100_000), help="seeds, scenes or directions (default: all)")
    bench.add_argument("--example", choices=examples, help="the task of mpc and assembly (default: wall_crossing)")
    bench.add_argument("--nominal", action="store_true", help="assembly: the lab rig's own plant, not the harsher one")
    bench.add_argument("--processes", type=_number(int, 1, 256), default=os.cpu_count(), help="for sway and assembly")
    bench.add_argument("--plot", type=Path, metavar="FILE", help="save a plot as .png, .svg or .pdf")


def _add_replay(commands: _Commands) -> None:
    summary = "Run stages again on a recording, and say where their outputs differ from it."
    replay = _command(commands, "replay", summary, json=True)
    replay.add_argument("--live", required=True, metavar="STAGE[,STAGE]", help="node ids, such as markers,pose_filter")
    replay.add_argument("--set", action="append", metavar="KEY=VALUE", help="such as mpc.weights.position=5000")
    replay.add_argument("--task", type=Path, metavar="FILE", help="take the settings and the rig from this task")
    replay.add_argument("--graph", type=Path, metavar="FILE", help="take the stages' code from this dataflow")
    _add_run_folder(replay)


def _add_profile(commands: _Commands) -> None:
    summary = "Show each node's timing, rates, losses, processor time and memory."
    profile = _command(commands, "profile", summary, json=True)
    profile.add_argument("--trace", type=Path, metavar="FILE", help="also write a JSON trace for Perfetto")
    _add_run_folder(profile)


def _add_report(commands: _Commands) -> None:
    report = _command(commands, "report", "Write DIR/report.html.")
    _add_run_folder(report)


def _add_view(commands: _Commands) -> None:
    view = _command(commands, "view", "Show a recorded run in Rerun.")
    view.add_argument("--save", type=Path, metavar="FILE", help="write an .rrd file, and open no window")
    _add_run_folder(view)


def _add_export(commands: _Commands) -> None:
    export = _command(commands, "export", "Write a recorded run as a ROS 2 bag, for Foxglove and ros2 bag.", json=True)
    export.add_argument("--mcap", type=Path, required=True, metavar="FILE", help="the bag to write")
    _add_run_folder(export)


def _add_doctor(commands: _Commands) -> None:
    summary = "Check the toolchain, rendering, shared memory and calibration; it moves nothing."
    doctor = _command(commands, "doctor", summary, json=True)
    doctor.add_argument("task", nargs="?", type=Path, help="names the rig (default: the wall crossing)")
    _add_calibration(doctor)
    doctor.add_argument("--devices", type=Path, metavar="FILE", help="also check these devices, and the link")
    doctor.add_argument("--ros", type=Path, metavar="FILE", help="also check this ROS file's topics and controllers")


def _add_markers(commands: _Commands) -> None:
    markers = _command(commands, "markers", "Find the markers in a photograph, and their poses.", json=True)
    markers.add_argument("image", type=Path)
    markers.add_argument("--camera", type=Path, required=True, metavar="FILE", help="ours, ROS's, OpenCV's or Kalibr's")
    markers.add_argument("--dictionary", default="5X5_250")
    metres = _number(float, 0.001, 5, note=" (the size is in metres, not centimetres or millimetres)")
    markers.add_argument("--size", type=metres, required=True, metavar="M", help="the black square's edge in metres")
    markers.add_argument("--rescale", action="store_true", help="the image is the calibrated view at another size")
    markers.add_argument(
        "--orientation", choices=("stored", "upright"), help="which form of a turned photograph was calibrated"
    )


def _add_blocks(commands: _Commands) -> None:
    summary = "Find boxes of given sizes in a depth image or a point cloud, with the graph's own finder."
    blocks = _command(commands, "blocks", summary, json=True)
    blocks.add_argument("file", type=Path, help="a 16-bit depth PNG, or a cloud in metres: .ply, .pcd or .npy")
    blocks.add_argument(
        "--size",
        nargs=3,
        type=_number(float, 0.001, 20),
        action="append",
        required=True,
        metavar=("L", "W", "H"),
        help="a box's edges in metres; repeat it for more sizes",
    )
    blocks.add_argument("--camera", type=Path, metavar="FILE", help="the images' intrinsics, as for `markers`")
    blocks.add_argument("--color", type=Path, metavar="IMAGE", help="the same view, for sharper edges and for seams")
    unit = _number(float, 1e-6, 0.1)
    blocks.add_argument("--depth-unit", type=unit, metavar="M", help="metres in one count of the PNG (default: 0.001)")
    directions = {
        "--up": "the direction against gravity, in the sensor's frame",
        "--along": "the direction of L, for touching boxes that can be split in several ways",
    }
    for flag, meaning in directions.items():
        blocks.add_argument(flag, nargs=3, type=_number(float, -1000, 1000), metavar=("X", "Y", "Z"), help=meaning)
    blocks.add_argument("--level", action="store_true", help="every box has H along --up")
    blocks.add_argument("--picture", type=Path, metavar="PNG", help="also draw what was found there")
    # By itself, argparse takes a number such as -1e-05 for a flag.
    blocks._negative_number_matcher = re.compile(r"-\.?\d")


def _add_imu(commands: _Commands) -> None:
    imu = _command(commands, "imu", "Estimate an IMU's orientation from a log of its rates and accelerations.")
    imu.add_argument("csv", type=Path, metavar="LOG", help="a CSV file, or a bag of ROS 1 or ROS 2")
    imu.add_argument("--topic", help="which IMU to take from a bag of several")
    imu.add_argument("--rest", type=_number(float, 0, 100_000), default=0.0, metavar="SECONDS", help="at its start")
    imu.add_argument("--out", type=Path, required=True, metavar="CSV", help="gets the columns t,qw,qx,qy,qz")
    imu.add_argument("--filter", choices=("vqf", "madgwick"), default="vqf")
    units = {"--time-unit": "s, ms, us or ns", "--gyro-unit": "such as deg/s", "--accel-unit": "such as g"}
    for flag, examples in units.items():
        imu.add_argument(flag, metavar="UNIT", help=f"{examples} (default: as the header says, or else SI)")


def _add_calibrate(commands: _Commands) -> None:
    calibrate = _command(commands, "calibrate", "Measure or import a calibration file, and keep the previous one.")
    steps = calibrate.add_subparsers(dest="what", required=True)

    printing = steps.add_parser("print", help="draw a task's markers or, with no task, the ChArUco board, to scale")
    printing.add_argument("task", nargs="?", type=Path)
    printing.add_argument("--out", type=Path, required=True, metavar="SVG")

    camera = _command(steps, "camera", "intrinsics from pictures of the board")
    camera.add_argument("images", nargs="+", type=Path, metavar="IMAGE")
    importing = _command(steps, "import", "another program's camera file, or a result of easy_handeye or MoveIt")
    importing.add_argument("source", type=Path, metavar="FILE")
    hand_eye = _command(steps, "hand-eye", "the camera's mount from pose pairs, or from a recorded tour")
    hand_eye.add_argument("source", type=Path, metavar="PAIRS.csv|DIR|BAG")
    imus = _command(steps, "imus", "both IMUs' biases and rotations from a recorded tour")
    imus.add_argument("source", type=Path, metavar="DIR|BAG")
    pendulum = _command(steps, "pendulum", "the pendulum's length and damping from a recorded free swing")
    pendulum.add_argument("source", type=Path, metavar="DIR|BAG")
    for step in (hand_eye, imus, pendulum):
        step.add_argument(
            "--task", type=Path, metavar="FILE", help="with a bag, the task that gives its rig and blocks"
        )
        step.add_argument("--ros", type=Path, metavar="FILE", help="with a bag, the names of its topics and joints")
        _add_calibration(step, "with a bag, the values to start from")

    hand_eye.add_argument("--parent", metavar="LINK", help="the hand's link (default: flange)")
    importing.add_argument("--parent", metavar="LINK", help="the rig's name for the file's hand frame")
    importing.add_argument("--optical", action="store_true", help="its camera frame is optical, despite the name")
    importing.add_argument("--sensor", metavar="NAME", help="which camera to take from a file of several")
    default_folder = Path("calibration/new")
    for step in (camera, importing, hand_eye, imus, pendulum):
        step.add_argument("--into", type=Path, default=default_folder, metavar="DIR", help="default: %(default)s")
        _add_json_flag(step)
