"""The node `arm` of the ROS 2 graph, against an emulated JointTrajectoryController."""

import numpy as np
import pytest
from ros_bus import COMPOSE, Bus, NodeContext
from trajectory_controller import TrajectoryController

from cranestack.errors import InputError
from cranestack.messages import GuardState, Plan
from cranestack.ros.live import ros_epoch

TOPIC = "/joint_trajectory_controller/joint_trajectory"
STEP = 0.03
DURATION = 1.2
PEAK = 0.4
"""The first joint accelerates by PEAK sin(2 pi t / DURATION), and so comes to rest further on."""


class Arm:
    """An arm that trails its controller by `lag`, and lists its joints backwards, after one that is not the crane's."""

    def __init__(self, monkeypatch, lag=0.0, **settings):
        self.bus = Bus(monkeypatch)
        self.context = NodeContext(**{"ENABLE": "yes"} | settings)
        machine = self.context.machine
        self.names = [machine.names[joint] for joint in machine.actuated]
        self.start = machine.home[machine.actuated]
        self.position = self.start.copy()
        self.velocity = np.zeros_like(self.start)
        self.controller = TrajectoryController(self.names, self.start)
        self.node = self.context.start("ros_arm")
        self.lag = lag
        self.is_blocked = False
        self.trajectories = 0

    @property
    def state(self):
        return self.context.sent["joint_state"][-1]

    def run(self, duration, with_node=True):
        context = self.context
        for _ in range(round(duration / 0.01)):
            for message in self.bus.topics[TOPIC].take():
                self.trajectories += 1
                self.controller.receive(message, context.now + 0.002, ros_epoch())
            for _ in range(10):
                context.now += 0.001
                self.controller.measure(context.now, self.position, self.velocity)
                self.controller.cycle(context.now)
                self.velocity = (self.controller.position - self.position) / (self.lag + 0.001) * (not self.is_blocked)
                self.position = self.position + 0.001 * self.velocity
            columns = [np.append(0.0, values[::-1]) for values in (self.position, self.velocity, self.position)]
            message = COMPOSE.joint_state(context.ros_now, ["other", *self.names[::-1]], *columns)
            self.bus.topics["/joint_states"].send(message)
            if with_node:
                self.node.on_tick()

    def plan(self, lag=0.0, peak=PEAK, duration=DURATION):
        knots = np.zeros((round(duration / STEP) + 1, len(self.names)))
        knots[:, 0] = peak * np.sin(np.linspace(0, 2 * np.pi, len(knots)))
        trims = np.zeros((3, len(self.names)))
        trims[0] = lag
        now = self.context.now
        self.node.on_plan(Plan(now, now + STEP, STEP, knots, 0.0, 2, self.start, 0 * self.start, trims.ravel()))


def travel(elapsed):
    """The integral of the plan, in closed form."""
    frequency = 2 * np.pi / DURATION
    time = np.clip(elapsed - STEP, 0, DURATION)
    return PEAK / frequency * (time - np.sin(frequency * time) / frequency)


@pytest.mark.parametrize("lag", [0.0, 0.04])
def test_the_arm_follows_a_plan_to_rest_although_the_workstation_died_after_sending_it(monkeypatch, lag):
    arm = Arm(monkeypatch, lag)
    arm.run(0.5)
    arm.plan(lag)
    for tick in range(1, 200):
        arm.run(0.01, with_node=False)
        assert arm.position[0] - arm.start[0] == pytest.approx(travel(0.01 * tick), abs=4e-4)
    assert arm.trajectories == 1 and not arm.controller.rejections
    assert np.abs(arm.velocity).max() < 1e-6
    assert arm.position[1:] == pytest.approx(arm.start[1:])


def test_the_joint_states_are_matched_by_name_and_report_what_the_controller_is_asked_for(monkeypatch):
    arm = Arm(monkeypatch, lag=0.04)
    arm.run(0.5)
    arm.plan(lag=0.04)
    arm.run(0.6)
    assert arm.state.stamp == pytest.approx(arm.context.now, abs=1e-4)
    assert arm.state.position == pytest.approx(arm.position)
    assert arm.state.reference_position[0] - arm.start[0] == pytest.approx(travel(0.6), abs=3e-4)
    assert arm.state.drive_command == pytest.approx(arm.controller.position, abs=1e-4)
    assert not arm.state.following_stop and not arm.state.braking


@pytest.mark.parametrize("efforts", [False, True])
def test_efforts_count_only_if_the_file_says_that_they_are_true(monkeypatch, tmp_path, efforts):
    (tmp_path / "ros.yaml").write_text(f"version: 1\narm: {{efforts: {efforts}}}")
    arm = Arm(monkeypatch, ROS=tmp_path / "ros.yaml")
    arm.run(0.5)
    arm.plan(peak=0)
    arm.run(0.1)
    assert arm.state.effort.tolist() == pytest.approx(arm.start.tolist() if efforts else [])


def test_a_joint_that_is_held_back_is_not_pressed_on(monkeypatch):
    arm = Arm(monkeypatch)
    arm.run(0.5)
    arm.plan()
    arm.run(0.3)
    arm.is_blocked = True
    arm.run(1.5)
    assert arm.state.following_stop and arm.state.stopped_joint == 0
    assert arm.controller.position == pytest.approx(arm.position, abs=1e-6)


def test_the_guards_brake_replaces_the_trajectory(monkeypatch):
    arm = Arm(monkeypatch)
    arm.run(0.5)
    arm.plan()
    arm.run(0.4)
    arm.node.on_guard(GuardState(arm.context.now, "brake", "contact", "contact", 0.0, False, False, ()))
    arm.run(1.5)
    assert arm.trajectories == 2 and not arm.controller.rejections
    assert travel(0.4) < arm.position[0] - arm.start[0] < 0.5 * travel(2)


def test_a_plan_past_a_joints_range_becomes_a_trajectory_that_stops_short_of_it(monkeypatch):
    arm = Arm(monkeypatch)
    limit = arm.context.machine.upper[0]
    arm.start[0] = arm.position[0] = arm.controller.position[0] = limit - 0.03
    arm.run(0.5)
    arm.plan()
    arm.run(2, with_node=False)
    assert limit - 0.015 < arm.position[0] <= limit


@pytest.mark.parametrize("enable", ["no", "", "true"])
def test_nothing_is_published_without_the_enable(monkeypatch, enable):
    arm = Arm(monkeypatch, ENABLE=enable)
    arm.run(0.5)
    arm.plan()
    arm.run(0.5)
    assert arm.trajectories == 0 and "CRANESTACK_ENABLE is not yes" in arm.context.lines[-1]


def test_nothing_is_published_for_a_plan_that_stems_from_a_recording(monkeypatch):
    arm = Arm(monkeypatch)
    arm.run(0.5)
    arm.context.replayed = True
    arm.plan()
    arm.run(0.5)
    assert arm.trajectories == 0


def test_a_restarted_node_lets_the_last_trajectory_run_out(monkeypatch):
    arm = Arm(monkeypatch)
    arm.run(0.5)
    arm.plan()
    arm.run(0.4)
    arm.node = arm.context.start("ros_arm")
    arm.run(0.3)
    assert arm.state.drives_off
    arm.plan()
    arm.run(1.5)
    assert arm.trajectories == 1
    assert not arm.state.drives_off and not arm.state.following_stops
    assert arm.state.reference_position == pytest.approx(arm.position)


def test_without_a_controller_the_drives_count_as_off(monkeypatch):
    arm = Arm(monkeypatch)
    arm.run(0.5)
    assert not arm.state.drives_off
    arm.bus.topics[TOPIC].is_heard = False
    arm.run(0.1)
    assert arm.state.drives_off and arm.context.lines == [
        f"No controller listens on {TOPIC}, so the drives count as off."
    ]


def test_a_hydraulic_rig_is_refused(monkeypatch):
    with pytest.raises(InputError, match=r"has hydraulics.*UDP link"):
        Arm(monkeypatch, task="boom_wall")
