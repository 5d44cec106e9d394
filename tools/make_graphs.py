"""Derives the hardware, two-machines and ROS 2 graphs from dataflow.yml.

    python tools/make_graphs.py

Run it after a change to dataflow.yml or to the devices below; a test fails until then. It works on the text, not on
parsed YAML, so that the variants keep the comments and stay as flat and readable as their source.
"""

import re
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]

ORIGIN = """\
#
# In cranestack's repository, tools/make_graphs.py writes this file from dataflow.yml: make changes there.
# In a project made by `cranestack init`, the file is yours to edit.

"""
HARDWARE_HEADER = """\
# cranestack on real devices: dataflow.yml with the simulated rig swapped for drivers. See docs/hardware.md.
"""
TWO_MACHINES_HEADER = """\
# dataflow.hardware.yml with the camera and the IMUs on a second computer. See docs/hardware.md.
# Each working_dir is a folder made by `cranestack init` on that machine. `cranestack run` needs only the Pi's.
"""

ROS_HEADER = """\
# dataflow.hardware.yml with ROS 2 topics in place of the drivers and the UDP link. See docs/ros2.md.
"""

HARDWARE_LINK = """\
  CRANESTACK_DEVICES: ${CRANESTACK_DEVICES:-devices.yaml}
  CRANESTACK_CONTROLLER: ${CRANESTACK_CONTROLLER:-127.0.0.1}  # the joint controller's address
  CRANESTACK_LISTEN: ${CRANESTACK_LISTEN:-127.0.0.1}  # ours, on the controller's network
  CRANESTACK_COMMAND_PORT: ${CRANESTACK_COMMAND_PORT:-10000}
  CRANESTACK_STATE_PORT: ${CRANESTACK_STATE_PORT:-11000}
  CRANESTACK_ENABLE: ${CRANESTACK_ENABLE:-no}  # nothing moves unless this is yes
"""
"""These variables replace the five with which dataflow.yml ties the link to its simulator."""

RESTARTING = """\
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120"""
"""The keys of a node that dora starts again when it fails."""

DEVICES = f"""\
  # ---- The devices ----

  - id: camera  # at the camera's rate, 15 Hz; depth at half of that, if the task needs it
    path: nodes/camera.py
{RESTARTING}
    shared_memory_pool_size: 4MB
    inputs:
      tick: dora/timer/millis/20
      done: supervisor/done
    outputs: [image, depth]

  - id: imus  # 500 Hz each, in batches of 10 ms
    path: nodes/imu.py
{RESTARTING}
    inputs:
      tick: dora/timer/millis/10
      done: supervisor/done
    outputs: [imu]

  - id: gripper  # 25 Hz
    path: nodes/gripper.py
{RESTARTING}
    inputs:
      tick: dora/timer/millis/40
      gripper_command: sequencer/gripper_command
      job: sequencer/job
      done: supervisor/done
    outputs: [gripper_state]

  - id: supervisor  # its exit code is the run's, so it is not restarted: without it the graph stops
    path: nodes/supervisor.py
    startup_timeout: 180
    inputs:
      job: {{source: sequencer/job, queue_size: 100}}
      world: world_model/world
      tracking: {{source: mpc/tracking, queue_size: 100}}
      guard: guard/guard
    outputs: [done]

"""
"""These nodes replace the section of dataflow.yml that holds the simulated rig."""

ROS_SETTINGS = """\
  CRANESTACK_ROS: ${CRANESTACK_ROS:-ros.yaml}
"""
ROS_LINK = f"""\
  # ---- The joint controller, and RViz ----

  - id: arm  # joint states at 100 Hz; a trajectory for every plan
    path: nodes/ros_arm.py
{RESTARTING}
    inputs:
      tick: dora/timer/millis/10
      plan: mpc/plan
      guard: guard/guard
      done: supervisor/done
    outputs: [joint_state]

  - id: rviz  # 10 Hz; the loop runs without it
    path: nodes/ros_view.py
{RESTARTING}
    inputs:
      tick: dora/timer/millis/100
      joint_state: arm/joint_state
      passive_state: passive_joints/passive_state
      world: world_model/world
      path: planner/path
      tracking: mpc/tracking
      job: sequencer/job
      done: supervisor/done

"""
"""These nodes replace the section of the hardware graph that holds the UDP link."""

CLOCK = f"""\
  - id: clock  # tells the Pi's nodes the time, 20 times a second each
    path: nodes/clock.py
{RESTARTING}
    inputs:
      camera_query: camera/clock_query
      imus_query: imus/clock_query
      done: supervisor/done
    outputs: [clock_reply]

"""

SIMULATED_STREAMS = ("finger_drive", "true_motion", "true_scene", "disturbance")
"""These exist only with the simulated rig, so the other nodes lose them as inputs."""
NODES_ON_THE_PI = {
    "camera": 'env: {CRANESTACK_REMOTE: "yes", CRANESTACK_JPEG_QUALITY: 90}  # 0: raw images, which take 49 Mbit/s',
    "imus": 'env: {CRANESTACK_REMOTE: "yes"}',
}
"""With the settings that each has there."""


def replace(text: str, pattern: str, replacement: str) -> str:
    """Replaces each match of `pattern`, in which ^ is the start of a line and `\\g<0>` may repeat the match.

    It refuses a pattern that matches nothing, so that no change to dataflow.yml can skip a step unnoticed.
    """
    changed, count = re.subn(pattern, replacement, text, flags=re.MULTILINE)
    if count == 0:
        raise SystemExit(f"dataflow.yml has nothing that matches {pattern!r}; adapt tools/make_graphs.py to it")
    return changed


def add_after(text: str, key: str, line: str) -> str:
    """Adds `line` below the line of `key`, with the same indentation."""
    return replace(text, rf"^( *){key}:.*\n", rf"\g<0>\1{line}\n")


def on_devices(simulated: str) -> str:
    """The text of dataflow.yml from `env` on, with real devices in place of the simulated rig but for its lidar."""
    text = simulated[simulated.index("\nenv:\n") :].lstrip()
    text = replace(text, r"examples/wall_crossing\.yaml", "examples/sway_damping.yaml")
    text = replace(text, r"(^  CRANESTACK_(CONTROLLER|LISTEN|ENABLE|COMMAND_PORT|STATE_PORT):.*\n){5}", HARDWARE_LINK)
    text = replace(text, r"^  # ---- The simulated rig(?s:.*?)(?=^  # ---- )", DEVICES)
    text = replace(text, "referee/done", "supervisor/done")
    text = replace(text, r", disturbance\]", "]")
    for stream in SIMULATED_STREAMS:
        text = replace(text, rf"^      {stream}:.*\n", "")
    return text


def on_hardware(simulated: str) -> str:
    """There is no driver for a lidar."""
    return replace(on_devices(simulated), r"^      scan:.*\n", "")


def on_ros(simulated: str) -> str:
    """The text of `on_devices`, with ROS 2 in place of the drivers and the link."""
    text = on_devices(simulated)
    text = replace(text, r"(^  CRANESTACK_(DEVICES|CONTROLLER|LISTEN|COMMAND_PORT|STATE_PORT):.*\n){5}", ROS_SETTINGS)
    text = replace(text, r"^  # ---- The link to(?s:.*?)(?=^  # ---- )", ROS_LINK)
    for driver, node in (("camera", "ros_camera"), ("imu", "ros_imus"), ("gripper", "ros_gripper")):
        text = replace(text, rf"nodes/{driver}\.py", f"nodes/{node}.py")
    text = replace(text, r"(^      gripper_command: sequencer.*\n)      job: .*\n", r"\1")
    text = replace(text, r"\[image, depth\]", "[image, depth, scan]")
    text = replace(text, "lidar/scan", "camera/scan")
    return replace(text, "udp_source/", "arm/")


def on_two_machines(hardware: str) -> str:
    """The text of `on_hardware`, with each node deployed to the workstation or the Pi."""
    text = replace(hardware, r"^  - id: gripper ", rf"{CLOCK}\g<0>")
    preamble, *nodes = re.split(r"^(?=  - id: )", text, flags=re.MULTILINE)
    return preamble + "".join(deployed(node) for node in nodes)


def deployed(node: str) -> str:
    """One node's entry, with its machine."""
    name = node.removeprefix("  - id: ").split()[0]
    machine = "pi" if name in NODES_ON_THE_PI else "workstation"
    node = add_after(node, "startup_timeout", f"deploy: {{machine: {machine}, working_dir: /opt/cranestack}}")
    if name in NODES_ON_THE_PI:
        node = add_after(node, "restart_window", NODES_ON_THE_PI[name])
        node = add_after(node, "tick", "clock_reply: clock/clock_reply")
        node = replace(node, r"^(    outputs: .*)\]$", r"\1, clock_query, journal]")
    if name == "recorder":
        for remote in reversed(NODES_ON_THE_PI):
            node = add_after(node, "controls", f"{remote}_journal: {{source: {remote}/journal, queue_size: 100}}")
    return node


def variants(simulated: str) -> dict[str, str]:
    """The text of each derived graph, by its file's name, from the text of dataflow.yml."""
    hardware = on_hardware(simulated)
    return {
        "dataflow.hardware.yml": HARDWARE_HEADER + ORIGIN + hardware,
        "dataflow.two-machines.yml": TWO_MACHINES_HEADER + ORIGIN + on_two_machines(hardware),
        "dataflow.ros2.yml": ROS_HEADER + ORIGIN + on_ros(simulated),
    }


def main() -> None:
    for name, text in variants((PROJECT / "dataflow.yml").read_text()).items():
        (PROJECT / name).write_text(text)
        print(f"Wrote {name}")


if __name__ == "__main__":
    main()
