"""dataflow.ros2.yml on dora against the simulated rig's ROS face. docs/ros2.md has the results.

python tools/ros_campaign.py {jobs,kill} DIR [--seed N] [--count N] [--slow-motion N]

  jobs  the wall crossing, with 40 ms of servo lag, on a machine that is commissioned once, in lock-step
  kill  the same, but every process of the graph is killed when the carried block passes 0.2 m/s

It runs in a network namespace of its own. In real time it needs more than two cores, or two quiet ones. Linux only.
"""

import argparse
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import namespaces
import yaml
from graph_process import GraphProcess
from ros_rig import RosFace, open_camera
from standalone_rig import StandaloneRig

from cranestack import resources
from cranestack.api.commissioning import commission
from cranestack.bench.trial import example, task_file
from cranestack.runtime.graph import load_graph
from cranestack.runtime.process import CONTROL_NICENESS, change_niceness
from cranestack.runtime.slow_motion import slowed_down
from cranestack.simulation.score import summary
from cranestack.simulation.truth import SwingColumn

SIMULATION = {"simulation": {"plant": {"servo_lag": 0.04, "machine_seed": 0}}}
COMMISSIONING_SEED = 500_000
AFTERMATH = {"jobs": 0.5, "kill": 5.0}
"""s for which the rig goes on after the graph."""
LONGEST_RUN = 240.0
"""s."""
KILLING_SPEED = 0.2
RESTING_SPEED = 1e-3
"""m/s of the grip, and rad/s of a joint."""


def graph_file(folder: Path, slowdown: int) -> Path:
    """The shipped graph, or a copy whose clocks and timers run slower."""
    path = resources.PROJECT / "dataflow.ros2.yml"
    if slowdown == 1:
        return path
    document = slowed_down(load_graph(path, {}), slowdown).document
    for node in document["nodes"]:
        node["path"] = str(resources.PROJECT / node["path"])
    (folder / "calibration").symlink_to(resources.PROJECT / "calibration")
    (folder / path.name).write_text(yaml.safe_dump(document, sort_keys=False))
    return folder / path.name


def run(campaign: str, folder: Path, seed: int, slowdown: int) -> dict[str, Any]:
    """The result by ground truth, with the `faults` that the campaign finds in it."""
    folder.mkdir(parents=True)
    task = folder / "task.yaml"
    task.write_text(yaml.safe_dump(example("wall_crossing") | SIMULATION))
    world = StandaloneRig(task, seed, slowdown)
    face = RosFace(world, seed)
    (folder / "ros.yaml").write_text(face.ros_file())
    os.environ.update(CRANESTACK_ROS=str(folder / "ros.yaml"), CRANESTACK_ENABLE="yes")
    places = ["--calibration", folder.parent / "calibration", "--out", folder / "run"]
    graph = GraphProcess(task, "--graph", graph_file(folder, slowdown), *places)
    end = world.now + LONGEST_RUN
    killed_at_speed = 0.0

    def is_over() -> bool:
        nonlocal end, killed_at_speed
        if campaign == "kill" and graph.running and graph.phase == "carry" and world.grip_speed > KILLING_SPEED:
            killed_at_speed = world.grip_speed
            graph.kill_all()
        if not graph.running:
            end = min(end, world.now + AFTERMATH[campaign])
        return world.now > end

    # A real robot never waits for the graph's processor time. The next graph must not inherit this priority.
    usual_niceness = os.getpriority(os.PRIO_PROCESS, 0)
    change_niceness(CONTROL_NICENESS)
    world.run(face, open_camera, is_over)
    os.setpriority(os.PRIO_PROCESS, 0, usual_niceness)
    face.node.close()
    own_result = graph.finish(folder / "run", limit=0)
    (folder / "log.txt").write_text("\n".join(graph.lines))
    result = world.score(folder / "run", own_result["reason"] or "")
    plant = world.rig.plant
    kept = {
        "a trajectory was rejected": not face.controller.rejections,
        "it left its clearance": result["off_path_mm"] <= 1000 * world.task.rig.planner.clearance,
        "it collided": not result["collisions"],
        "it failed": campaign == "kill" or result["success"],
    }
    if campaign == "kill":
        kept["it was not killed"] = killed_at_speed > 0
        kept["the joints move"] = abs(plant.velocity).max() < RESTING_SPEED
        kept["the block is not held"] = plant.judge.held is not None and not result["simulation"]["dropped_blocks"]
        leans = [math.hypot(*scene.swing[SwingColumn.LEAN]) for scene in world.scenes[-30:]]
        print(f"Killed at {killed_at_speed:.2f} m/s; {math.degrees(max(leans)):.1f} degrees of swing are left.")
    result["faults"] = [fault for fault, holds in kept.items() if not holds]
    (folder / "truth.json").write_text(json.dumps(result, indent=2))
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("campaign", choices=AFTERMATH)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--count", type=int, default=5)
    parser.add_argument("--slow-motion", type=int, default=1, help="run so many times slower than real time")
    options = parser.parse_args()
    namespaces.isolate_this_program()
    calibration = options.folder.absolute() / "calibration"
    if not calibration.exists():
        with task_file(example("field_lab") | SIMULATION) as task:
            commission(task, calibration, COMMISSIONING_SEED)
    results = []
    for seed in range(options.seed, options.seed + options.count):
        folder = options.folder.absolute() / f"{options.campaign}-{seed}"
        result = run(options.campaign, folder, seed, options.slow_motion)
        figures = f"{result['off_path_mm']:.1f} mm off its path, {len(result['stops'])} stops"
        print(f"seed {seed}: {figures}. {'; '.join(result['faults']).upper()}", flush=True)
        if options.campaign == "jobs":
            print("\n".join(f"  {line}" for line in summary(result)), flush=True)
        results.append(result)
    return 1 if any(result["faults"] for result in results) else 0


if __name__ == "__main__":
    sys.exit(main())
