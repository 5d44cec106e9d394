"""Hand-eye calibration from pairs of poses: the hand in the base, and a fixed target in the camera."""

import math
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import pinocchio as pin
from scipy.optimize import least_squares

from cranestack.errors import InputError
from cranestack.files.table import read_table
from cranestack.geometry import Array, rotation_from_quaternion, transform

COLUMNS = [f"{pose}_{part}" for pose in ("base_hand", "cam_target") for part in ("x", "y", "z", "qx", "qy", "qz", "qw")]

_LEAST_PAIRS = 5
_LEAST_TURN = math.radians(2)
"""The hand's turns must spread by this much about each of two axes."""
_WORST_SCATTER = 0.02
"""As a share of the target's distance."""
_OUTLIER = 5.0
_TRIALS = 30


@dataclass(frozen=True)
class HandEye:
    """`scatter` (m) is the root-mean-square spread of the target's position in the base frame, without outliers."""

    hand_from_camera: Array
    scatter: float
    turn_scatter: float
    inliers: Array


def read_pairs(path: Path) -> tuple[Array, Array, list[int]]:
    """base_from_hand and camera_from_target, each (n, 4, 4), and each pair's line."""
    rows, lines = read_table(path, COLUMNS)
    poses = rows.reshape(-1, 2, 7)
    if (bad := np.flatnonzero((np.abs(np.linalg.norm(poses[..., 3:], axis=2) - 1) > 0.02).any(1))).size:
        raise InputError(f"{path}, line {lines[bad[0]]}: a quaternion does not have length 1")
    matrices = np.array(
        [[transform(rotation_from_quaternion(np.roll(p[3:], 1)), p[:3]) for p in pair] for pair in poses]
    )
    return matrices[:, 0], matrices[:, 1], lines


def _missing_motion(hands: Array) -> str:
    if len(hands) < _LEAST_PAIRS:
        return f"{len(hands)} pairs are too few; give {_LEAST_PAIRS} or more"
    turns = np.array([pin.log3(hands[0, :3, :3].T @ hand[:3, :3]) for hand in hands])
    spreads = np.linalg.svd(turns - turns.mean(0), compute_uv=False) / math.sqrt(len(hands))
    if spreads[0] < _LEAST_TURN:
        return "the hand only translates; turn it too, by 15 degrees or more about each of two axes"
    if spreads[1] < _LEAST_TURN:
        return "the hand turns about one axis only; tilt it about a second axis too, or calibrate from a recording"
    return ""


def _closed_form(hands: Array, targets: Array) -> Array:
    parts = [list(map(np.ascontiguousarray, poses[:, :3, at])) for poses in (hands, targets) for at in (slice(3), 3)]
    # OpenCV takes a fifth positional argument for an output, and would ignore the method.
    rotation, translation = cv2.calibrateHandEye(*parts, method=cv2.CALIB_HAND_EYE_PARK)
    return transform(rotation, translation.ravel())


def _errors(base_from_target: Array, center: Array) -> Array:
    """Each pair's distance (m) and turn (rad) from `center`, as two vectors."""
    turns = [pin.log3(center[:3, :3].T @ pose[:3, :3]) for pose in base_from_target]
    return np.column_stack([base_from_target[:, :3, 3] - center[:3, 3], turns])


def _solve(hands: Array, targets: Array) -> HandEye:
    """The best of Park's solutions on random subsets, then a joint refinement of camera and target."""
    rng, reach = np.random.default_rng(0), float(np.median(np.linalg.norm(targets[:, :3, 3], axis=1)))
    subsets = [rng.choice(len(hands), _LEAST_PAIRS, replace=False) for _ in range(_TRIALS)]
    guesses = [_closed_form(hands[subset], targets[subset]) for subset in subsets if not _missing_motion(hands[subset])]

    def distances(guess: Array) -> Array:
        points = (hands @ guess @ targets)[:, :3, 3]
        return np.linalg.norm(points - np.median(points, 0), axis=1)

    guesses = [guess for guess in (_closed_form(hands, targets), *guesses) if np.isfinite(guess).all()] or [np.eye(4)]
    camera = min(guesses, key=lambda guess: float(np.median(distances(guess))))
    target = (hands @ camera @ targets)[distances(camera).argmin()]
    inliers, weights = np.ones(len(hands), bool), np.repeat([1.0, reach / 4], 3)

    def moved(step: Array) -> tuple[Array, Array]:
        return camera @ pin.exp6(step[:6]).homogeneous, target @ pin.exp6(step[6:]).homogeneous

    def residuals(step: Array) -> Array:
        new_camera, new_target = moved(step)
        return (weights * _errors(hands[inliers] @ new_camera @ targets[inliers], new_target)).ravel()

    for _ in range(3):
        sizes = np.linalg.norm(weights * _errors(hands @ camera @ targets, target), axis=1)
        inliers = sizes <= _OUTLIER * np.median(sizes) + 1e-6
        camera, target = moved(least_squares(residuals, np.zeros(12), max_nfev=30).x)
    errors = _errors(hands[inliers] @ camera @ targets[inliers], target)
    scatter, turn = (math.sqrt(part.var(0).sum()) for part in (errors[:, :3], errors[:, 3:]))
    return HandEye(camera, scatter, turn, inliers)


def _consistent(result: HandEye, targets: Array) -> bool:
    reach = float(np.median(np.linalg.norm(targets[:, :3, 3], axis=1)))
    return result.scatter < _WORST_SCATTER * reach and result.turn_scatter < 2 * _WORST_SCATTER


def calibrate(hands: Array, targets: Array, source: Path) -> HandEye:
    """Raises `InputError`, with the likely cause, for pairs that cannot determine the answer."""
    if fault := _missing_motion(hands):
        raise InputError(f"{source}: {fault}")
    for name, poses in (("base_hand", hands), ("cam_target", targets)):
        if (size := np.median(np.linalg.norm(poses[:, :3, 3], axis=1))) > 30:
            raise InputError(f"{source}: {name} is about {size:.0f} long; lengths are in metres, not millimetres")
    result = _solve(hands, targets)
    if fault := _missing_motion(hands[result.inliers]):
        raise InputError(f"{source}: without its outliers, {fault}")
    if _consistent(result, targets):
        return result
    cause = "check that the rows belong together, the quaternions' order, and that the target stood still"
    for pair in ((hands, np.linalg.inv(targets)), (np.linalg.inv(hands), targets)):
        if _consistent(_solve(*pair), pair[1]):
            cause = "they agree if one pose is inverted: give the hand in the base, and the target in the camera"
    raise InputError(f"{source}: the pairs disagree by {1000 * result.scatter:.0f} mm; {cause}")
