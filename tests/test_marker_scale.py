"""The markers' scale and their drift between views, from a made-up camera whose motion is known."""

import math

import numpy as np
import pinocchio as pin
import pytest

from cranestack.geometry import rotation_about_z, transform
from cranestack.messages import Sighting, Sightings
from cranestack.perception.marker_scale import MarkerScales, MarkerView, Scale
from cranestack.perception.pose_filter import PoseFilter
from cranestack.perception.view_drift import ViewDrift

MARKER = np.array([0.6, -0.1, 0.04])
CAMERAS = np.linspace([0.4, 0.1, 0.48], [0.43, -0.1, 0.3], 40)
KNOWN = Scale(1.0, 0.001)


def fly_over(scale=1.0, id=1, marker=lambda index: MARKER, tilt=0.0, turn=0.0, seed=0):
    """Views from a camera that turns by `turn`, and whose calibration misses its attitude by `tilt` (rad)."""
    rng = np.random.default_rng(seed)
    for index, camera in enumerate(CAMERAS):
        attitude = rotation_about_z(turn * index / len(CAMERAS))
        sight_line = pin.exp3(tilt * attitude[:, 1]) @ (marker(index) - camera) / scale
        covariance = 3e-5**2 * np.eye(3) + 0.001**2 * np.outer(sight_line, sight_line)
        seen = rng.multivariate_normal(sight_line, covariance)
        yield MarkerView(id, index / 15, transform(attitude, camera), seen, covariance)


def scales_after(*flights, log=None):
    scales = MarkerScales((log if log is not None else []).append)
    for flight in flights:
        for view in flight:
            scales.observe(view)
    return scales


@pytest.mark.parametrize("printed", [0.94, 0.97, 1.0, 1.03])
def test_the_scale_is_found_and_reported_once(printed):
    log = []
    scale = scales_after(fly_over(printed), log=log).of(1)
    assert scale.is_known
    assert abs(scale.value - printed) < 2 * scale.error
    assert [f"printed at {100 * printed:.0f} %" in line for line in log] == [True] * (printed != 1)


def test_a_push_does_not_spoil_the_scale():
    pushed = fly_over(0.97, marker=lambda index: MARKER + (index > 20) * np.array([0, 0.004, 0]))
    assert scales_after(pushed).of(1).value == pytest.approx(0.97, abs=0.004)


def test_a_frozen_picture_teaches_nothing():
    frozen = fly_over(marker=lambda index: MARKER + CAMERAS[index] - CAMERAS[0])
    assert scales_after(frozen).of(1) == (1.0, 0.03)


def test_a_new_marker_borrows_the_scale_and_one_from_another_printer_keeps_its_own():
    assert scales_after(fly_over(0.97)).of(2).value == pytest.approx(0.97, abs=0.003)
    scales = scales_after(fly_over(0.97), fly_over(1.02, id=2))
    assert [scales.of(id).value for id in (1, 2)] == pytest.approx([0.97, 1.02], abs=0.003)


def test_the_pose_filter_revises_its_past_when_the_scale_and_the_label_are_learnt():
    pose_filter = PoseFilter()
    for index, view in enumerate(fly_over(1.03)):
        scale = Scale(1.0, 0.03) if index < 10 else Scale(1.03, 0.001)
        label = np.array([0.004, 0, 0, 0]) * (index >= 15)
        position = view.position(scale.value) + label[:3]
        seen = Sighting(
            *(1, position, np.array([1.0, 0, 0, 0]), view.covariance, 1, np.zeros((4, 2))),
            scale=scale.value,
            scale_error=scale.error,
            scale_lever=view.sight_line,
            marker_from_face=label,
        )
        (estimate,) = pose_filter.update(Sightings(view.stamp, (seen,))).markers
        if index >= 10:
            assert estimate.position == pytest.approx(MARKER + label[:3], abs=3e-4)
    assert estimate.count == len(CAMERAS)


def drift_of(flight):
    drift = ViewDrift(bearing_error=0.001)
    for view in flight:
        drift.observe(view, KNOWN)
    return drift.size


def test_a_tilted_camera_shows_in_the_drift_and_a_pushed_block_does_not():
    assert drift_of(fly_over(tilt=math.radians(0.5), turn=1.0)) > 0.0015
    assert drift_of(fly_over(turn=1.0)) < 0.0003
    for push in (0.001, 0.003, 0.03):
        pushed = fly_over(turn=1.0, marker=lambda index, push=push: MARKER + (index > 20) * np.array([push, 0, 0]))
        assert drift_of(pushed) < 0.0009
