"""The graphs for real devices, with their real drivers, on the simulated rig. docs/hardware.md has the results.

python tools/rehearse.py SCENARIO DIR [--seed N] [--count N] [--slow-motion N]

  commission    dataflow.hardware.yml measures the machine, and leaves DIR/calibration for the other scenarios
  hardware      it picks and places a block
  held          it is killed in the carry; a new run must refuse to let go, and a resumed one must finish
  power         it is killed in the carry and the gripper loses power; a new run must not activate it
  two-machines  dataflow.two-machines.yml picks and places a block, over a delayed link and with clocks apart
  blip          the same, but the link is out for a few seconds in the carry
  cut           the same, but the link is cut for good; the crane must stop, and every node must end
  orphan        the same, but the link holds and `cranestack run` is killed; the crane must stop likewise

The rig has the field profile, and is judged by ground truth. Without DIR/calibration, it is first commissioned in
lock-step. Everything runs in network namespaces of its own. In real time it needs more than two cores. Linux only.
"""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import emulators
import namespaces
import yaml
from device_rig import DeviceFace
from emulated_driver import SPI_LIBRARY_VARIABLE
from graph_process import GraphProcess
from standalone_rig import StandaloneRig
from two_hosts import TwoHosts, lack

from cranestack import resources
from cranestack.api.commissioning import commission
from cranestack.bench.trial import example, task_file
from cranestack.recording.profile import profile
from cranestack.recording.reader import Recording
from cranestack.runtime.graph import load_graph
from cranestack.runtime.slow_motion import slowed_down
from cranestack.simulation.score import summary

COMMISSIONING_SEED = 500_000
LONGEST_WAIT = 400.0
"""s."""
CARRYING_SPEED = 0.1
RESTING_SPEED = 1e-3
"""m/s of the grip, and rad/s of a joint."""
STOPPING_TIME = 3.0
BLIP_TIME = 4.0
LINK_DELAY = 0.005
"""s."""
LINK_BITS_PER_SECOND = 100e6
CALENDAR_OFFSET = -3600
"""s. A Pi has no battery for its clock, and on a site perhaps no time server."""
DRIVERS_TO_LEAD = ("camera", "imus")
"""The gripper's driver finds its emulator as it would a real one, at a serial port."""

Steps: TypeAlias = Iterator[None]
"""A scenario. The rig goes on for one tick wherever it yields."""


def one_block_task() -> dict[str, Any]:
    task = example("field_lab")
    return task | {"blocks": [{"id": 1}], "schedule": task["schedule"][:1]}


def write_graph(name: str, folder: Path, slowdown: int, pi_project: Path | None) -> Path:
    """A shipped graph, with its drivers led to the emulated devices."""
    graph = load_graph(resources.PROJECT / name, {})
    document = graph.document if slowdown == 1 else slowed_down(graph, slowdown).document
    for node in document["nodes"]:
        is_on_the_pi = node.get("deploy", {}).get("machine") == "pi"
        if is_on_the_pi:
            node["deploy"]["working_dir"] = str(pi_project)
        else:
            node["path"] = str(resources.PROJECT / node["path"])
        if node["id"] in DRIVERS_TO_LEAD:
            node |= {"path": str(Path(__file__).resolve().with_name("emulated_driver.py")), "args": node["path"]}
    (folder / "calibration").symlink_to(resources.PROJECT / "calibration")
    (folder / name).write_text(yaml.safe_dump(document, sort_keys=False))
    return folder / name


class Rehearsal(contextlib.ExitStack):
    """One simulated rig with its devices, and the runs of a graph on it. All files go into `folder`.

    Attributes:
        faults: What has not gone as it should.
    """

    def __init__(self, folder: Path, calibration: Path, seed: int, slowdown: int, on_two_hosts: bool) -> None:
        super().__init__()
        self.faults: list[str] = []
        self.calibration = calibration
        self.workstation = folder / "workstation"
        self.workstation.mkdir(parents=True)
        self.task = self.workstation / "task.yaml"
        self.task.write_text(yaml.safe_dump(one_block_task()))
        self.world = StandaloneRig(self.task, seed, slowdown)
        self.devices = DeviceFace(self.world, folder)
        self.callback(self.devices.close)
        os.environ.update(self.devices.variables, **{SPI_LIBRARY_VARIABLE: str(emulators.spi_library(folder))})
        if on_two_hosts:
            link = (LINK_DELAY * slowdown, LINK_BITS_PER_SECOND / slowdown)
            self.hosts = self.enter_context(TwoHosts(folder, self.workstation, *link, CALENDAR_OFFSET))
            os.environ.update(self.hosts.variables)
            self.graph = write_graph("dataflow.two-machines.yml", self.workstation, slowdown, self.hosts.pi_project)
        else:
            self.graph = write_graph("dataflow.hardware.yml", self.workstation, slowdown, None)
        self._log = self.enter_context((folder / "log.txt").open("w"))

    def play(self, scenario: Callable[["Rehearsal"], Steps]) -> None:
        steps = scenario(self)
        self.world.run(self.devices, self.devices.open_camera, until=lambda: next(steps, True) is True)

    def expect(self, holds: object, fault: str) -> None:
        if not holds:
            self.faults.append(fault)

    def launch(self, *arguments: str | Path, command: str = "run") -> GraphProcess:
        graph = GraphProcess(*arguments, command=command)
        self.callback(lambda: print(*graph.lines, "", sep="\n", file=self._log))
        self.callback(lambda: graph.running and graph.kill_all())
        return graph

    def start(self, name: str = "run") -> GraphProcess:
        """A new run, whose folder has this `name`."""
        places = ["--calibration", self.calibration, "--out", self.workstation / name]
        return self.launch(self.task, "--graph", self.graph, *places)

    def wait(self, condition: Callable[[], object], fault: str) -> Steps:
        end = self.world.now + LONGEST_WAIT
        while not condition() and self.world.now < end:
            yield
        self.expect(condition(), fault)

    def pause(self, seconds: float) -> Steps:
        end = self.world.now + seconds
        while self.world.now < end:
            yield

    def until_over(self, graph: GraphProcess) -> Steps:
        yield from self.wait(lambda: not graph.running, "the run did not end")

    def until_carrying(self, graph: GraphProcess) -> Steps:
        def is_carrying() -> bool:
            return graph.phase == "carry" and self.world.grip_speed > CARRYING_SPEED

        yield from self.wait(lambda: is_carrying() or not graph.running, "the run did not end")
        self.expect(graph.running, "it never carried the block")

    def expect_at_rest_with_the_block(self) -> None:
        plant = self.world.rig.plant
        self.expect(abs(plant.velocity).max() < RESTING_SPEED, "the joints move")
        self.expect(plant.judge.held is not None, "the block is not held")

    def judge(self, graph: GraphProcess, must_succeed: bool, name: str = "run") -> dict[str, Any]:
        """The result by ground truth, of the run in the folder `name`. The job's own reason is in it."""
        own_result = graph.finish(self.workstation / name, limit=0)
        result = self.world.score(self.workstation / name, own_result["reason"] or "")
        self.expect(not result["collisions"], "it collided")
        self.expect(not result["simulation"]["dropped_blocks"], "it dropped the block")
        self.expect(result["success"] or not must_succeed, "it failed")
        self.expect(result["success"] or not own_result["success"], "it claimed a success that it did not have")
        (self.workstation / name / "truth.json").write_text(json.dumps(result, indent=2))
        print(*summary(result), sep="\n")
        return result

    def expect_within_clearance(self, result: dict[str, Any]) -> None:
        print(f"{result['off_path_mm']:.1f} mm off its path, {len(result['stops'])} stops.")
        self.expect(result["off_path_mm"] <= 1000 * self.world.task.rig.planner.clearance, "it left its clearance")


def commissioning(rehearsal: Rehearsal) -> Steps:
    places = ["--into", rehearsal.calibration, "--out", rehearsal.workstation / "run"]
    graph = rehearsal.launch(rehearsal.task, "--graph", rehearsal.graph, *places, command="commission")
    yield from rehearsal.until_over(graph)
    rehearsal.expect(graph.process.poll() == 0, "it was not commissioned")
    rehearsal.expect(not rehearsal.world.scenes[-1].collisions, "it collided")


def pick_and_place(rehearsal: Rehearsal) -> Steps:
    graph = rehearsal.start()
    yield from rehearsal.until_over(graph)
    rehearsal.expect_within_clearance(rehearsal.judge(graph, must_succeed=True))


def kill_in_the_carry(rehearsal: Rehearsal) -> Steps:
    graph = rehearsal.start()
    yield from rehearsal.until_carrying(graph)
    graph.kill_all()
    yield from rehearsal.pause(STOPPING_TIME)
    rehearsal.expect_at_rest_with_the_block()


def begin_with_the_block_held(rehearsal: Rehearsal, cause: str) -> Steps:
    """A new run must end without letting go, and tell the user the `cause`."""
    graph = rehearsal.start("new-run")
    yield from rehearsal.until_over(graph)
    yield from rehearsal.pause(STOPPING_TIME)
    rehearsal.judge(graph, must_succeed=False, name="new-run")
    rehearsal.expect_at_rest_with_the_block()
    rehearsal.expect(any(cause in line for line in graph.lines), f"it did not say: {cause}")
    rehearsal.expect(rehearsal.devices.gripper.activations == 1, "it activated the gripper again")


def held(rehearsal: Rehearsal) -> Steps:
    yield from kill_in_the_carry(rehearsal)
    yield from begin_with_the_block_held(rehearsal, "the gripper already holds something")
    graph = rehearsal.launch("--resume", rehearsal.workstation / "run")
    yield from rehearsal.until_over(graph)
    rehearsal.judge(graph, must_succeed=True)


def power(rehearsal: Rehearsal) -> Steps:
    yield from kill_in_the_carry(rehearsal)
    rehearsal.devices.gripper.lose_power()
    yield from begin_with_the_block_held(rehearsal, "secure")


def leave_no_node(rehearsal: Rehearsal) -> Steps:
    yield from rehearsal.wait(lambda: not rehearsal.hosts.nodes_alive(), "nodes were left behind")


def two_machines(rehearsal: Rehearsal) -> Steps:
    yield from pick_and_place(rehearsal)
    yield from leave_no_node(rehearsal)
    recording = Recording(rehearsal.workstation / "run")
    nodes = profile(recording)["nodes"]
    rehearsal.expect(set(DRIVERS_TO_LEAD) <= set(nodes), "the profile lacks the remote nodes")
    stamps = recording.stream("imu")["stamp"].to_numpy()
    print(f"The link carried {8e-6 * rehearsal.hosts.carried_bytes / (stamps[-1] - stamps[0]):.1f} Mbit/s.")


def cut_in_the_carry(rehearsal: Rehearsal, graph: GraphProcess) -> Steps:
    yield from rehearsal.until_carrying(graph)
    rehearsal.expect(rehearsal.hosts.nodes_alive(), "the nodes' processes were not found")
    print(f"The link is cut at {rehearsal.world.grip_speed:.2f} m/s.")
    rehearsal.hosts.cut()
    yield from rehearsal.pause(STOPPING_TIME)
    rehearsal.expect_at_rest_with_the_block()


def blip(rehearsal: Rehearsal) -> Steps:
    graph = rehearsal.start()
    yield from cut_in_the_carry(rehearsal, graph)
    yield from rehearsal.pause(BLIP_TIME - STOPPING_TIME)
    rehearsal.hosts.cut(False)
    yield from rehearsal.until_over(graph)
    rehearsal.expect_within_clearance(rehearsal.judge(graph, must_succeed=True))
    yield from leave_no_node(rehearsal)


def cut(rehearsal: Rehearsal) -> Steps:
    graph = rehearsal.start()
    yield from cut_in_the_carry(rehearsal, graph)
    began = rehearsal.world.now - STOPPING_TIME
    yield from rehearsal.until_over(graph)
    yield from leave_no_node(rehearsal)
    print(f"Every node had ended {rehearsal.world.now - began:.0f} s later.")
    rehearsal.expect_at_rest_with_the_block()
    rehearsal.expect_within_clearance(rehearsal.judge(graph, must_succeed=False))


def orphan(rehearsal: Rehearsal) -> Steps:
    graph = rehearsal.start()
    yield from rehearsal.until_carrying(graph)
    rehearsal.expect(rehearsal.hosts.nodes_alive(), "the nodes' processes were not found")
    graph.process.kill()
    yield from leave_no_node(rehearsal)
    yield from rehearsal.pause(STOPPING_TIME)
    rehearsal.expect_at_rest_with_the_block()
    rehearsal.expect_within_clearance(rehearsal.judge(graph, must_succeed=False))


ON_ONE_HOST = {"commission": commissioning, "hardware": pick_and_place, "held": held, "power": power}
ON_TWO_HOSTS = {"two-machines": two_machines, "blip": blip, "cut": cut, "orphan": orphan}
SCENARIOS = ON_ONE_HOST | ON_TWO_HOSTS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", choices=SCENARIOS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--count", type=int, default=1)
    parser.add_argument("--slow-motion", type=int, default=1, help="run so many times slower than real time")
    options = parser.parse_args()
    if options.scenario in ON_TWO_HOSTS and lack():
        parser.error(lack())
    namespaces.isolate_this_program()
    calibration = options.folder.absolute() / "calibration"
    if options.scenario != "commission" and not calibration.exists():
        with task_file(one_block_task()) as task:
            commission(task, calibration, COMMISSIONING_SEED)
    failures = 0
    for seed in range(options.seed, options.seed + options.count):
        folder = options.folder.absolute() / f"{options.scenario}-{seed}"
        with Rehearsal(folder, calibration, seed, options.slow_motion, options.scenario in ON_TWO_HOSTS) as rehearsal:
            rehearsal.play(SCENARIOS[options.scenario])
        print(f"seed {seed}: {'; '.join(rehearsal.faults).upper() or 'as it should be'}\n", flush=True)
        failures += bool(rehearsal.faults)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
