"""The hand-eye fit on pairs that are made from a known mount: the board's scale, units, and long recordings."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cranestack.calibrating import pose_pairs
from cranestack.errors import InputError
from cranestack.geometry import transform

HAND_FROM_CAMERA = transform(Rotation.from_rotvec([-0.4, 0.2, 1.4]).as_matrix(), [0.07, 0.02, 0.11])
BASE_FROM_TARGET = transform(Rotation.from_rotvec([0, 0, 0.5]).as_matrix(), [0.5, 0.1, 0])
SOURCE = Path("pairs.csv")


def pairs(count, scale=1.0, spread=0.06, dwell=0):
    """The target is about 0.4 m ahead, give or take `spread`. The first pose is held for `dwell` pairs."""
    rng = np.random.default_rng(count)
    camera_from_target = np.tile(np.eye(4), (count, 1, 1))
    camera_from_target[:, :3, :3] = Rotation.from_rotvec(rng.uniform(-0.4, 0.4, (count, 3))).as_matrix()
    camera_from_target[:, :3, 3] = rng.uniform(-spread, spread, (count, 3)) + (0, 0, 0.4)
    camera_from_target[:dwell] = camera_from_target[0]
    base_from_hand = BASE_FROM_TARGET @ np.linalg.inv(HAND_FROM_CAMERA @ camera_from_target)
    camera_from_target[:, :3, :3] @= Rotation.from_rotvec(rng.normal(0, 0.001, (count, 3))).as_matrix()
    camera_from_target[:, :3, 3] += rng.normal(0, (1e-4, 1e-4, 3e-4), (count, 3))
    camera_from_target[:, :3, 3] /= scale
    return base_from_hand, camera_from_target


def save(path, header, base_from_hand, camera_from_target, per_metre=1):
    columns = []
    for transforms in (base_from_hand, camera_from_target):
        columns += [per_metre * transforms[:, :3, 3], Rotation.from_matrix(transforms[:, :3, :3]).as_quat()]
    np.savetxt(path, np.hstack(columns), delimiter=",", header=",".join(header), comments="")
    return path


def assert_mount(fit):
    assert fit.hand_from_camera == pytest.approx(HAND_FROM_CAMERA, abs=0.002)


@pytest.mark.parametrize("scale", [0.5, 0.94, 0.98, 1.06, 1.41])
def test_a_board_of_another_scale_is_measured_among_outliers(scale):
    base_from_hand, camera_from_target = pairs(30, scale)
    camera_from_target[[4, 17], :3, 3] += 0.05
    fit = pose_pairs.calibrate(base_from_hand, camera_from_target, SOURCE)
    assert_mount(fit)
    assert fit.board_scale == pytest.approx(scale, rel=0.004)
    assert np.flatnonzero(~fit.inliers).tolist() == [4, 17]


def test_a_true_board_keeps_its_scale():
    assert pose_pairs.calibrate(*pairs(30), SOURCE).board_scale == 1


def test_a_scale_that_no_printer_gives_is_refused():
    with pytest.raises(InputError, match=r"scaled by 0\.025"):
        pose_pairs.calibrate(*pairs(30, scale=0.0254), SOURCE)


@pytest.mark.parametrize(("changes", "remark"), [({"scale": 0.9}, "scale is 0.90"), ({"spread": 0}, "cannot confirm")])
def test_the_user_is_told_about_the_scale(cli, tmp_path, changes, remark):
    path = save(tmp_path / "a.csv", pose_pairs.COLUMNS, *pairs(30, **changes))
    code, out, error = cli("calibrate", "hand-eye", path, "--into", tmp_path, "--json")
    assert code == 0
    assert remark in error
    assert json.loads(out)["xyz"] == pytest.approx(HAND_FROM_CAMERA[:3, 3], abs=0.002)


def test_other_headings_and_stated_units_are_read(tmp_path):
    parts = ["X [mm]", "Y [mm]", "Z [mm]", "quat.x", "quat.y", "quat.z", "quat.w"]
    header = [f"{name} {part}" for name in ("TCP", "Marker") for part in parts]
    base_from_hand, camera_from_target = pairs(6)
    read = pose_pairs.read_pairs(save(tmp_path / "a.csv", header, base_from_hand, camera_from_target, per_metre=1000))
    assert read.base_from_hand == pytest.approx(base_from_hand)
    assert read.camera_from_target == pytest.approx(camera_from_target)


@pytest.mark.parametrize(("count", "dwell"), [(10_000, 0), (2000, 1950)])
def test_a_long_recording_gives_the_closed_form_only_a_few_pairs(monkeypatch, count, dwell):
    """Its time grows with their square, and that of everything else linearly."""
    counts = []

    def counted(base_from_hand, camera_from_target, solve=pose_pairs.park_solution):
        counts.append(len(base_from_hand))
        return solve(base_from_hand, camera_from_target)

    monkeypatch.setattr(pose_pairs, "park_solution", counted)
    assert_mount(pose_pairs.calibrate(*pairs(count, scale=0.95, dwell=dwell), SOURCE))
    assert sum(counts) < 300
