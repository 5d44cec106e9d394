import numpy as np
import pytest
from conftest import collect, long
from hypothesis import given, settings
from hypothesis import strategies as st

from cranestack.bench.trial import example, simulate
from cranestack.control.controller import Controller
from cranestack.control.cost_schedule import CostSchedule
from cranestack.control.progress import PathProgress
from cranestack.control.speed_profile import fastest_profile, smoothed_in_time
from cranestack.messages import Job, JointState, PassiveState, Path, Plan


@pytest.fixture
def controller(wall_task, machine):
    return Controller(wall_task, machine, print)


def step(controller, machine, cycle, angle=(0.02, 0.0), rate=(0.0, 0.0), position=None, motion="hold"):
    now = 1 + 0.03 * cycle
    controller.obey(Job(now, "running", "", "hold", -1, motion, -1, np.zeros(4), ()))
    position = machine.home[machine.actuated] if position is None else position
    joints = JointState(now, position, np.zeros(7), 0.0, 0.0, False)
    return controller.step(now, joints, PassiveState(now, np.array(angle), np.array(rate), True, False))


def shove(size, hold, observe=None, **plant):
    events = [{"time": 1.0, "push_deg": size}]
    return simulate({"version": 1, "hold": hold, "simulation": {"events": events, "plant": plant}}, 1, observe)


@pytest.mark.parametrize("bad", [{"angle": (np.nan, 0)}, {"position": np.full(7, np.nan)}, {"rate": (1e30, 0)}])
def test_one_bad_state_gives_finite_commands_and_is_soon_forgotten(controller, machine, bad):
    for cycle in range(8):
        plan, tracking = step(controller, machine, cycle, **(bad if cycle == 4 else {}))
        assert np.abs(plan.accelerations).max() <= 1.001
    assert tracking.solved


def test_a_gripper_that_stays_outside_its_range_is_not_chased(controller, machine):
    plan, tracking = [step(controller, machine, cycle, (0.8, 0), (0, 0)) for cycle in range(15)][-1]
    assert "caught" in tracking.trouble and not len(plan.accelerations)


def test_a_state_outside_the_bounds_is_still_solved(controller, machine):
    position = machine.home[machine.actuated].copy()
    position[6] = machine.upper[6] + 0.02
    for cycle in range(5):
        plan, tracking = step(controller, machine, cycle, (0.8, 0), (2.0, 0), position)
        assert tracking.solved
    assert plan.accelerations[1, 6] < 0


def test_a_failed_solve_sends_the_previous_plan_shifted(controller, machine, monkeypatch):
    before = step(controller, machine, 0)[0]
    monkeypatch.setattr(controller.solver, "solve", lambda: False)
    plan, tracking = step(controller, machine, 1)
    assert tracking.failures == 1
    assert plan.accelerations[:20] == pytest.approx(before.accelerations[1:21], abs=1e-9)


def test_plans_that_the_joints_never_took_are_not_predicted_from(controller, machine):
    """The crane stands all the while, so whatever plan comes next must leave it standing in the end."""
    home = machine.home[machine.actuated]
    still = np.zeros(7)

    def step_unheeded(cycle, out_of_step):
        now = 1 + 0.03 * cycle
        controller.obey(Job(now, "running", "", "tour", -1, "go", -1, np.zeros(4), ()))
        joints = JointState(now, home, still, 0.0, 0.0, True, 2, home, still, 0.1, out_of_step=out_of_step)
        return controller.step(now, joints, PassiveState(now, np.zeros(2), np.zeros(2), True, False))

    start = step_unheeded(0, False)[1].reference
    points = np.linspace(start, start + (0, 0.2, 0, 0), 3)
    controller.follow(Path(1.0, 1, 0, "", 0, points, machine.home, 0.4, 1, np.empty((0, 0))))
    plans = [step_unheeded(cycle, out_of_step=cycle == 5)[0] for cycle in range(1, 20)]
    assert np.abs(plans[3].accelerations).max() > 0.3 and plans[5] is None
    fresh = next(plan for plan in plans[5:] if plan is not None and len(plan.accelerations))
    assert np.abs(fresh.velocity + np.trapezoid(fresh.accelerations, dx=0.03, axis=0)).max() < 1e-3


def test_a_path_from_elsewhere_is_not_followed(controller, machine):
    home = step(controller, machine, 0, (0, 0))[1].reference
    for move, (start, followed) in enumerate(((home + (0, 0.1, 0, 0), False), (home, True)), 1):
        points = np.linspace(start, start + (0, 0.1, 0, 0), 3)
        controller.follow(Path(1.0, move, 0, "", 0, points, machine.home, 0.1, 1, np.empty((0, 0))))
        assert (step(controller, machine, move, (0, 0), motion="go")[1].move == move) == followed


@pytest.mark.parametrize("preset", ["default", long("paper")])
def test_either_preset_damps_a_swing_in_closed_loop(preset):
    """Left alone, the swing would lose a fifth of its amplitude in these two seconds."""
    scenes, observe = collect("true_scene")
    task = {"version": 1, "hold": 2.5, "settings": {"mpc": {"preset": preset}}}
    simulate(task | {"simulation": {"events": [{"time": 1.0, "push_deg": 3}]}}, 1, observe)
    leans = [np.degrees(np.hypot(*scene.swing[:2])) for scene in scenes if scene.time < 3.2]
    assert max(leans) > 1.5 and max(leans[-20:]) < 0.5


def test_the_feedback_stays_gentle_for_a_while_after_one_long_delay(machine):
    schedule = CostSchedule(machine)
    delays = [0.03, 0.2, *[0.03] * 150]
    pose_scales = [schedule.scales(0.0, False, delay, np.zeros(2))[0] for delay in delays]
    assert pose_scales[0] == pose_scales[-1] == 1
    assert max(pose_scales[1:30]) < 0.5


def test_progress_advances_as_a_body_under_constant_acceleration():
    assert PathProgress(distance=1.0, speed=2.0).advanced(acceleration=-4.0, duration=0.5) == (1.5, 0.0)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(radius=st.floats(0.05, 1), top_speed=st.floats(0.05, 2), limit=st.floats(0.1, 2))
def test_a_speed_profile_round_a_circle_keeps_each_axis_within_its_limits(radius, top_speed, limit):
    angles = np.linspace(0, np.pi, 200)
    curve = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    distances, speeds = fastest_profile(curve, radius * angles[1], np.full(2, top_speed), np.full(2, limit), 0.0, False)
    tangents = np.column_stack([-np.sin(angles), np.cos(angles)])
    along = np.diff(speeds**2) / (2 * np.diff(distances))
    accelerations = along[:, None] * tangents[:-1] - (speeds[:-1, None] / radius) ** 2 * curve[:-1]
    # The last interval takes up the error of the discretisation, and the smoothing spreads that out.
    shares = np.abs(speeds[:, None] * tangents).max() / top_speed, np.abs(accelerations[:-1]).max() / limit
    assert 0.95 < max(shares) < 1.05
    assert speeds[0] == speeds[-1] == 0


@pytest.mark.parametrize("start_speed", [0.0, 1e-17, 0.003, 0.1, 0.3])
@pytest.mark.parametrize("stop", [False, True])
def test_a_timed_profile_runs_forward_within_its_limits(start_speed, stop):
    curve = np.linspace(0, 0.5, 101)[:, None]
    profile = fastest_profile(curve, 0.005, np.array([0.3]), np.array([0.5]), start_speed, stop)
    times, distances, speeds = smoothed_in_time(profile, 0.3)
    assert distances[-1] == pytest.approx(start_speed**2 / (2 * 0.5) if stop else 0.5, abs=1e-6)
    assert times[-1] < 3
    assert (np.diff(distances) >= -1e-12).all()
    assert speeds.max() < 0.31


@pytest.mark.long
def test_the_mpc_kills_a_shove_that_would_ring_for_long():
    free = simulate(example("free_swing"), 0)["sway"][0]
    assert free["peak_deg"] == pytest.approx(5, abs=0.3)
    assert free["settle_s"] > 15
    assert free["frequency_hz"] == pytest.approx(1.54, abs=0.05)
    assert free["decay_per_s"] == pytest.approx(0.12, abs=0.02)
    assert shove(5, 2.5)["sway"][0]["settle_s"] < 1


def test_a_shove_is_damped_through_a_servo_that_lags_as_the_iiwas_driver_does():
    assert shove(5, 3, servo_lag=0.04)["sway"][0]["settle_s"] < 1.5


def test_a_swing_past_the_gyros_range_is_flagged_and_damped():
    messages = []
    result = shove(25, 4, lambda stream, message: messages.append(message))
    assert any(message.saturated for message in messages if isinstance(message, PassiveState))
    assert max(np.abs(m.accelerations).max(initial=0) for m in messages if isinstance(m, Plan)) <= 1.001
    assert result["sway"][0]["settle_s"] < 2.5
    assert result["mpc"]["failures"] == 0


def test_the_papers_control_period_works_in_lockstep():
    assert shove(5, 1.5, control_period=125e-6)["sway"][0]["settle_s"] < 1
