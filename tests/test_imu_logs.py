"""`cranestack imu` on logs of a known turn, in the columns and units of other programs, and with their usual faults."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cranestack.geometry import GRAVITY

STEP = 0.01
TIMES = np.arange(0, 9, STEP)
FINAL_ANGLES = np.radians([-70, 20, -25])
PLAIN = "t,gx,gy,gz,ax,ay,az"
NANOSECONDS = 1_650_000_000 * 10**9 + np.arange(len(TIMES)) * 10**7


def readings(world_from_sensor):
    """The noisy gyro and accelerometer of a sensor that turns in place."""
    rng = np.random.default_rng(0)
    steps = (world_from_sensor[:-2].inv() * world_from_sensor[2:]).as_rotvec()
    gyro = np.pad(steps / (2 * STEP), ((1, 1), (0, 0)), "edge") + [0.004, -0.003, 0.005]
    accel = world_from_sensor.inv().apply([0, 0, GRAVITY])
    return gyro + rng.normal(0, 0.001, gyro.shape), accel + rng.normal(0, 0.02, accel.shape)


PROGRESS = np.sin(np.pi / 2 * np.clip((TIMES - 2) / 5, 0, 1)) ** 2
TRUTH = Rotation.from_euler("ZYX", np.outer(PROGRESS, FINAL_ANGLES))
GYRO, ACCEL = readings(TRUTH)


@pytest.fixture
def imu(cli, tmp_path):
    """Runs the command on a log. Returns its exit code, its remarks, and the rows that it wrote."""

    def run(header=PLAIN, times=TIMES, gyro=GYRO, accel=ACCEL, flags=("--rest", 2)):
        rows = [",".join(map(str, [time, *each])) for time, each in zip(times, np.hstack([gyro, accel]), strict=True)]
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]), "utf-8")
        code, _, error = cli("imu", tmp_path / "log.csv", "--out", tmp_path / "q.csv", *flags)
        return code, error, None if code else np.loadtxt(tmp_path / "q.csv", delimiter=",", skiprows=1)

    return run


def assert_turn(result, remark=""):
    code, error, rows = result
    assert code == 0, error
    assert remark in error
    assert bool(remark) == bool(error)
    assert rows[-1, 0] - rows[0, 0] == pytest.approx(TIMES[-1], abs=2 * STEP)
    assert Rotation.from_quat(rows[-1, 1:], scalar_first=True).approx_equal(TRUTH[-1], atol=1, degrees=True)


def headings(time, gyro, accel, axes="xyz"):
    return ",".join([time, *(pattern.format(axis) for pattern in (gyro, accel) for axis in axes)])


def dates(form):
    return [(datetime(2024, 5, 3, 12) + timedelta(seconds=time)).strftime(form) for time in TIMES]


ROS = ("field.angular_velocity.{}", "field.linear_acceleration.{}")
IN_DEGREES_AND_G = {"gyro": np.degrees(GYRO), "accel": ACCEL / GRAVITY}
LOGS = {
    "EuRoC": {
        "header": headings("#timestamp [ns]", "w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"),
        "times": NANOSECONDS,
    },
    "rostopic": {
        "header": headings("%time,field.header.stamp", *ROS),
        "times": [f"{stamp // 10**9 * 10**9},{stamp}" for stamp in NANOSECONDS],
    },
    "ROS 2": {
        "header": headings("header.stamp.sec,header.stamp.nanosec", *ROS),
        "times": [f"{stamp // 10**9},{stamp % 10**9}" for stamp in NANOSECONDS],
    },
    "units in brackets": {
        "header": headings("Time (ms)", "Gyroscope {} (deg/s)", "Accelerometer {} (g)", "XYZ"),
        "times": 1000 * TIMES,
        **IN_DEGREES_AND_G,
    },
    "units as endings": {
        "header": headings("t_us", "gyro_{}_dps", "acc_{}_g"),
        "times": 1e6 * TIMES,
        **IN_DEGREES_AND_G,
    },
    "a row of units": {"header": PLAIN + "\ns" + ",deg/sec" * 3 + ",G" * 3, **IN_DEGREES_AND_G},
    "grouped headings": {"header": ",Gyro,,,Accel,,\ntime,x,y,z,x,y,z"},
    "WitMotion": {
        "header": headings("time", "As{}(\N{DEGREE SIGN}/s)", "Acc{}(g)", "XYZ"),
        "times": dates("%Y-%m-%dT%H:%M:%S.%f"),
        **IN_DEGREES_AND_G,
    },
    "local dates": {"times": dates("%d/%m/%Y %H:%M:%S.%f")},
    "iOS": {
        "header": headings("gyroTimestamp_sinceReboot(s)", "gyroRotation{}(rad/s)", "accelerometerAcceleration{}(G)"),
        "accel": -ACCEL / GRAVITY,
    },
    "flags": {"flags": ("--rest", 2, "--gyro-unit", "deg/s", "--accel-unit", "g"), **IN_DEGREES_AND_G},
    "increments": {"flags": ("--rest", 2, "--gyro-unit", "rad/sample"), "gyro": GYRO * STEP},
}


@pytest.mark.parametrize("name", LOGS)
def test_the_turn_does_not_depend_on_headings_and_units(imu, name):
    assert_turn(imu(**LOGS[name]))


@pytest.mark.parametrize(("times", "unit"), [(NANOSECONDS, "ns"), (5000 + 1000 * TIMES, "ms")])
def test_an_unstated_unit_of_time_is_inferred_and_told(imu, times, unit):
    assert_turn(imu(headings("timestamp", "omega_{}", "alpha_{}"), times), f"read as {unit}, which gives 100 Hz")


@pytest.mark.parametrize(
    ("rows", "count"), [(np.arange(900) - (np.arange(900) % 100 == 50), 9), (np.arange(900) // 4 * 4, 675)]
)
def test_repeated_stamps_are_spread_and_counted(imu, rows, count):
    assert_turn(imu(times=TIMES[rows]), f"{count} of 900 stamps repeat")


@pytest.mark.parametrize("rest", [2.6, 4, 8.5])
def test_motion_during_the_rest_is_not_taken_for_bias(imu, rest):
    assert_turn(imu(flags=("--rest", rest)), "moves during --rest")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gyro": GYRO * STEP}, "--gyro-unit rad/sample"),
        ({"gyro": np.degrees(GYRO)}, "--gyro-unit deg/s"),
        ({"header": headings("t", "g{} (deg/s)", "a{}")}, "--gyro-unit rad/s"),
        ({"gyro": GYRO * 2}, "times their size"),
        ({"gyro": -GYRO}, "-gx, -gy, -gz as x, y, z"),
        ({"gyro": GYRO * (1, 1, -1)}, "gx, gy, -gz as x, y, z"),
        ({"gyro": GYRO[:, [1, 0, 2]]}, "gy, gx, gz as x, y, z"),
        ({"accel": ACCEL / GRAVITY}, "--accel-unit"),
        ({"header": headings("t", "g{} (counts)", "a{}")}, "the unit 'counts' is unknown"),
        ({"times": np.arange(len(TIMES))}, "--time-unit"),
        ({"times": TIMES[300:], "gyro": GYRO[300:], "accel": ACCEL[300:]}, "moves during --rest"),
        ({"gyro": GYRO + (0, 0, 0.5)}, "moves during --rest"),
    ],
)
def test_a_log_that_would_give_a_wrong_turn_is_refused(imu, changes, cause):
    code, error, _ = imu(**changes)
    assert code == 2
    assert cause in error


@pytest.mark.parametrize("share_of_rope", [0.5, 1])
def test_a_swinging_load_is_not_taken_for_a_faulty_log(imu, share_of_rope):
    """On a pendulum, the sensor's own acceleration cancels some or all of gravity's turn."""
    gyro, accel = readings(Rotation.from_rotvec(np.outer(0.15 * np.sin(2 * TIMES), [1, 0, 0])))
    code, error, _ = imu(gyro=gyro, accel=accel * (1, 1 - share_of_rope, 1), flags=())
    assert code == 0, error
