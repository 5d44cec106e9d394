"""The ROS 2 graph with real rclpy and real DDS, in a network namespace. `make test-long` installs them."""

import json
import os
import subprocess
import sys
import textwrap

import namespaces
import pytest
from conftest import EXAMPLES, HANG_TIME

from cranestack.resources import PROJECT

ROS = PROJECT / ".venv" / "ros"

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not ROS.exists(), reason="make test-long installs ROS 2's packages"),
    pytest.mark.skipif(not namespaces.can_isolate(), reason="this computer allows no network namespace"),
]


def with_ros(*arguments):
    """Runs Python as in a shell that has sourced a ROS 2."""
    packages = ROS / "lib" / f"python{sys.version_info.major}.{sys.version_info.minor}" / "site-packages"
    folders = {
        "PYTHONPATH": [PROJECT / "shared", PROJECT / "tools", packages],
        "LD_LIBRARY_PATH": [ROS / "lib", *packages.glob("ros_*.libs")],
    }
    environment = os.environ | {name: os.pathsep.join(map(str, paths)) for name, paths in folders.items()}
    command = namespaces.isolated(sys.executable, *map(str, arguments))
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=HANG_TIME, check=False)


@pytest.mark.parametrize("campaign", ["jobs", "kill"])
def test_the_campaigns_keep_their_promises(tmp_path, campaign):
    done = with_ros(PROJECT / "tools" / "ros_campaign.py", campaign, tmp_path, "--count", 1, "--slow-motion", 4)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_doctor_names_what_is_missing_and_passes_the_rest(tmp_path):
    script = f"""
        import subprocess, sys, time
        from pathlib import Path
        from cranestack.cli.main import main
        from cranestack.ros import checkup

        checkup.LONGEST_DELAYS = dict.fromkeys(checkup.LONGEST_DELAYS, 1.0)  # the computer may be busy
        checkup.LEAST_RATES["image"] = 0
        checkup._DISCOVERY_TIME = 20
        names = Path({str(tmp_path / "ros.yaml")!r})
        rig = subprocess.Popen([sys.executable, "-m", "ros_rig", {str(EXAMPLES / "one_block.yaml")!r}, names])
        while rig.poll() is None and not (names.exists() and "linkage" in names.read_text()):
            time.sleep(0.1)
        names.write_text(names.read_text().replace("/hook/imu", "/load/imu").replace("finger_joint", "thumb"))
        main(["doctor", "--ros", str(names), "--json"])
        rig.send_signal(2)
        rig.wait()
    """
    done = with_ros("-c", textwrap.dedent(script))
    findings = json.loads(done.stdout)
    failed = {name: finding["text"] for name, finding in findings.items() if not finding["ok"]}
    assert list(failed) == ["ros imu_lower", "ros gripper"], failed
    assert "nobody publishes /load/imu/data_raw" in failed["ros imu_lower"]
    assert "no position of thumb" in failed["ros gripper"] and "finger_joint" in failed["ros gripper"]
    assert "reliable, 500 Hz" in findings["ros imu_upper"]["text"]


def test_goals_reach_an_action_server():
    """These packages have no control_msgs, so the action is one of ROS's own for tests."""
    script = """
        import time
        from cranestack.ros.live import RosNode
        ours = RosNode("gripper", "localhost")
        outlet = ours.goal_outlet("/hand/gripper_cmd", "test_msgs/action/Fibonacci")
        assert not outlet.is_heard

        import rclpy, rclpy.action
        from test_msgs.action import Fibonacci
        rclpy.init()
        node = rclpy.create_node("server")
        orders = []

        def execute(goal):
            orders.append(goal.request.order)
            goal.abort()
            return Fibonacci.Result()

        server = rclpy.action.ActionServer(node, Fibonacci, "/hand/gripper_cmd", execute)
        while not outlet.is_heard:
            time.sleep(0.1)
        for order in range(1, 16):
            outlet.send(Fibonacci.Goal(order=order))
            while len(orders) < order:
                rclpy.spin_once(node, timeout_sec=0.1)
        print(orders, ours.offer("/hand/gripper_cmd/_action/feedback").kind)
    """
    done = with_ros("-c", textwrap.dedent(script))
    assert done.stdout == f"{list(range(1, 16))} test_msgs/action/Fibonacci_FeedbackMessage\n", done.stderr
