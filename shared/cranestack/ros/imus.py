"""Samples from sensor_msgs/Imu, whose units and axes REP 145 fixes."""

from pathlib import Path

import numpy as np

from cranestack.errors import InputError
from cranestack.files.imu_log import ImuFile, Units, checked_log
from cranestack.files.units import ACCELERATION, ANGULAR_RATE
from cranestack.perception.imu_samples import ACCEL, GYRO, SAMPLE_WIDTH, TIME, Sample
from cranestack.ros.bag import Bag
from cranestack.ros.conventions import IMU, NANOSECONDS, RosMessage, UnfitMessage, stamp_of, vector_of

MOST_SAMPLES = 2_000_000
_ABSENT = -1
"""As the first number of a covariance, it says that the sensor does not measure that field."""


def imu_sample(message: RosMessage, stamp: float) -> Sample:
    """The row for `ImuSamples`. The message's own orientation plays no part."""
    for field in ("angular_velocity", "linear_acceleration"):
        if getattr(message, f"{field}_covariance")[0] == _ABSENT:
            raise UnfitMessage(f"its {field} is marked as absent")
    sample = [stamp, *vector_of(message.angular_velocity), *vector_of(message.linear_acceleration)]
    if not np.isfinite(sample).all():
        raise UnfitMessage("it holds a value that is not finite")
    return sample


def read_imu_bag(path: Path, name: str | None, units: Units) -> ImuFile:
    """The log on the topic called `name`, or on the bag's only IMU topic. `units` are for a driver that is not SI."""
    if units.time is not None:
        raise InputError("--time-unit: a bag's stamps have a fixed unit; leave it out")
    with Bag(path) as bag:
        topic = _imu_topic(bag, name)
        place = f"{path}, {topic}"
        if bag.counts[topic] > MOST_SAMPLES:
            raise InputError(f"{place}: has {bag.counts[topic]} messages; accepted: {MOST_SAMPLES} at most")
        is_stamped = bag.is_stamped(topic)
        rows = []
        for number, (time, _, message) in enumerate(bag.read([topic]), 1):
            try:
                rows.append(imu_sample(message, (stamp_of(message) if is_stamped else time) / NANOSECONDS))
            except UnfitMessage as cause:
                raise InputError(f"{place}, message {number}: {cause}") from None
    samples = np.array(rows).reshape(-1, SAMPLE_WIDTH)
    gyro = samples[:, GYRO] * ANGULAR_RATE.factors[units.gyro or "rad/s"]
    accel = samples[:, ACCEL] * ACCELERATION.factors[units.accel or "m/s^2"]
    read = checked_log(samples[:, TIME], gyro, accel, units._replace(time="s"), place, lambda row: f"message {row + 1}")
    if not is_stamped:
        read.notes.append(f"{place}: its headers have no stamps, so the times are those of the messages' arrival")
    return read


def _imu_topic(bag: Bag, name: str | None) -> str:
    if name is not None:
        return bag.named(name, IMU)
    topics = bag.topics_of(IMU)
    if not topics:
        raise InputError(f"{bag.path}: has no {IMU}; its topics are: {', '.join(bag.types) or 'none'}")
    if len(topics) > 1:
        raise InputError(f"{bag.path}: has several IMU topics; give --topic with one of: {', '.join(topics)}")
    return topics[0]
