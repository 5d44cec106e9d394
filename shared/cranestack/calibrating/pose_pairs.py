"""Hand-eye calibration from pairs of poses: the hand in the base, and a fixed target in the camera.

With the true hand_from_camera, every pair gives the same base_from_hand @ hand_from_camera @ camera_from_target.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pinocchio as pin
from scipy.optimize import least_squares

from cranestack.errors import InputError
from cranestack.files.table import read_table
from cranestack.geometry import Array, rotation_from_quaternion, transform

_PARTS = ("x", "y", "z", "qx", "qy", "qz", "qw")
COLUMNS = [f"{name}_{part}" for name in ("base_hand", "cam_target") for part in _PARTS]
"""The columns of a file of pairs."""

_QUATERNION_SLACK = 0.02
"""A quaternion's length may differ from 1 by this much."""
_LONGEST_DISTANCE = 30
"""m. Poses that are further away than this are taken to be in millimetres."""
_LEAST_PAIRS = 5
_LEAST_TURN = math.radians(2)
"""The hand's turns must spread by this much about each of two axes."""
_WORST_SCATTER = 0.02
"""As a share of the target's distance."""
_WORST_TURN_SCATTER = 0.04
"""rad."""

_SUBSETS = 30
"""The closed form is tried on so many random subsets, in the hope that one has no outlier."""
_REFINEMENTS = 3
_MAX_EVALUATIONS = 30
_TURN_LEVER_SHARE = 0.25
"""An error of the target's rotation counts as the arc that it makes at this share of the target's distance."""
_OUTLIER_MEDIANS = 5.0
"""A pair whose error is more than so many times the median is an outlier."""
_NEGLIGIBLE_ERROR = 1e-6
"""m. This keeps rounding from making outliers among exact pairs."""

_SHIFT = slice(0, 3)
_TURN = slice(3, 6)
"""The columns of `_errors`."""


@dataclass(frozen=True)
class HandEye:
    """A camera's mount, and how well the pairs agree on it.

    Attributes:
        hand_from_camera: The mount, (4, 4).
        scatter: The root-mean-square spread (m) of the target's position in the base frame, without the outliers.
        turn_scatter: Likewise of its orientation (rad).
        inliers: For each pair, whether it was used.
    """

    hand_from_camera: Array
    scatter: float
    turn_scatter: float
    inliers: Array


class PosePairs(NamedTuple):
    """The transforms of n pairs, each (n, 4, 4), and the `lines` of the file that they are on."""

    base_from_hand: Array
    camera_from_target: Array
    lines: list[int]


def read_pairs(path: Path) -> PosePairs:
    """Reads a CSV file that has the `COLUMNS`, with lengths in m. Raises `InputError` with the line at fault."""
    rows, lines = read_table(path, COLUMNS)
    base_from_hand = []
    camera_from_target = []
    for (hand, target), line in zip(rows.reshape(-1, 2, len(_PARTS)), lines, strict=True):
        base_from_hand.append(_transform_of(hand, f"{path}, line {line}"))
        camera_from_target.append(_transform_of(target, f"{path}, line {line}"))
    return PosePairs(np.array(base_from_hand), np.array(camera_from_target), lines)


def calibrate(base_from_hand: Array, camera_from_target: Array, source: Path) -> HandEye:
    """Finds the camera's mount from pairs of transforms, each (n, 4, 4).

    Raises `InputError`, with the name of their `source` and the likely cause, if they cannot determine it.
    """
    fault = _missing_motion(base_from_hand)
    if fault:
        raise InputError(f"{source}: {fault}")
    for name, transforms in (("base_hand", base_from_hand), ("cam_target", camera_from_target)):
        distance = _median_distance(transforms)
        if distance > _LONGEST_DISTANCE:
            raise InputError(f"{source}: {name} is about {distance:.0f} long; lengths are in metres, not millimetres")
    result = _solve(base_from_hand, camera_from_target)
    fault = _missing_motion(base_from_hand[result.inliers])
    if fault:
        raise InputError(f"{source}: without its outliers, {fault}")
    if not _is_consistent(result, camera_from_target):
        cause = _cause_of_disagreement(base_from_hand, camera_from_target)
        raise InputError(f"{source}: the pairs disagree by {1000 * result.scatter:.0f} mm; {cause}")
    return result


def park_solution(base_from_hand: Array, camera_from_target: Array) -> Array:
    """hand_from_camera (4, 4) by Park and Martin's closed form, which takes every pair to be right."""
    # OpenCV takes a fifth positional argument for an output, and would ignore the method.
    rotation, translation = cv2.calibrateHandEye(
        [np.ascontiguousarray(each[:3, :3]) for each in base_from_hand],
        [np.ascontiguousarray(each[:3, 3]) for each in base_from_hand],
        [np.ascontiguousarray(each[:3, :3]) for each in camera_from_target],
        [np.ascontiguousarray(each[:3, 3]) for each in camera_from_target],
        method=cv2.CALIB_HAND_EYE_PARK,
    )
    return transform(rotation, translation.ravel())


def _transform_of(parts: Array, place: str) -> Array:
    x, y, z, qx, qy, qz, qw = parts
    if abs(math.hypot(qx, qy, qz, qw) - 1) > _QUATERNION_SLACK:
        raise InputError(f"{place}: a quaternion does not have length 1")
    return transform(rotation_from_quaternion([qw, qx, qy, qz]), [x, y, z])


def _median_distance(transforms: Array) -> float:
    return float(np.median(np.linalg.norm(transforms[:, :3, 3], axis=1)))


def _missing_motion(base_from_hand: Array) -> str:
    """Why these poses of the hand cannot determine the mount; empty if they can."""
    count = len(base_from_hand)
    if count < _LEAST_PAIRS:
        return f"{count} pairs are too few; give {_LEAST_PAIRS} or more"
    turns = _turns(base_from_hand[0], base_from_hand)
    widest, second_widest, _ = np.linalg.svd(turns - turns.mean(0), compute_uv=False) / math.sqrt(count)
    if widest < _LEAST_TURN:
        return "the hand only translates; turn it too, by 15 degrees or more about each of two axes"
    if second_widest < _LEAST_TURN:
        return "the hand turns about one axis only; tilt it about a second axis too, or calibrate from a recording"
    return ""


def _turns(reference: Array, transforms: Array) -> Array:
    """The rotation vectors (rad) from `reference` (4, 4) to each of the `transforms`, (n, 3)."""
    return np.array([pin.log3(reference[:3, :3].T @ each[:3, :3]) for each in transforms])


class _Estimate(NamedTuple):
    """The two unknown transforms, each (4, 4)."""

    hand_from_camera: Array
    base_from_target: Array

    def moved(self, twists: Array) -> "_Estimate":
        """The estimate after a twist of the camera and one of the target, (12,)."""
        camera_twist, target_twist = twists.reshape(2, 6)
        return _Estimate(
            self.hand_from_camera @ pin.exp6(camera_twist).homogeneous,
            self.base_from_target @ pin.exp6(target_twist).homogeneous,
        )


def _errors(estimate: _Estimate, base_from_hand: Array, camera_from_target: Array) -> Array:
    """The shift (m) and the turn (rad) from the estimate's target to where each pair puts it, (n, 6)."""
    base_from_seen = base_from_hand @ estimate.hand_from_camera @ camera_from_target
    shifts = base_from_seen[:, :3, 3] - estimate.base_from_target[:3, 3]
    return np.column_stack([shifts, _turns(estimate.base_from_target, base_from_seen)])


def _solve(base_from_hand: Array, camera_from_target: Array) -> HandEye:
    """From a robust first estimate, it sets the outliers aside and refines camera and target together, in turns."""
    estimate = _first_estimate(base_from_hand, camera_from_target)
    weights = np.ones(6)
    weights[_TURN] = _TURN_LEVER_SHARE * _median_distance(camera_from_target)

    def residuals(twists: Array, start: _Estimate, used: Array) -> Array:
        return (weights * _errors(start.moved(twists), base_from_hand[used], camera_from_target[used])).ravel()

    for _ in range(_REFINEMENTS):
        sizes = np.linalg.norm(weights * _errors(estimate, base_from_hand, camera_from_target), axis=1)
        inliers = sizes <= _OUTLIER_MEDIANS * np.median(sizes) + _NEGLIGIBLE_ERROR
        fit = least_squares(residuals, np.zeros(12), max_nfev=_MAX_EVALUATIONS, args=(estimate, inliers))
        estimate = estimate.moved(fit.x)
    errors = _errors(estimate, base_from_hand[inliers], camera_from_target[inliers])
    return HandEye(
        hand_from_camera=estimate.hand_from_camera,
        scatter=math.sqrt(errors[:, _SHIFT].var(0).sum()),
        turn_scatter=math.sqrt(errors[:, _TURN].var(0).sum()),
        inliers=inliers,
    )


def _first_estimate(base_from_hand: Array, camera_from_target: Array) -> _Estimate:
    """Of Park's solutions on all pairs and on random subsets, the one on which most pairs agree best."""
    rng = np.random.default_rng(0)
    solutions = [park_solution(base_from_hand, camera_from_target)]
    for _ in range(_SUBSETS):
        subset = rng.choice(len(base_from_hand), _LEAST_PAIRS, replace=False)
        if not _missing_motion(base_from_hand[subset]):
            solutions.append(park_solution(base_from_hand[subset], camera_from_target[subset]))

    def distances_from_median(hand_from_camera: Array) -> Array:
        target_positions = (base_from_hand @ hand_from_camera @ camera_from_target)[:, :3, 3]
        return np.linalg.norm(target_positions - np.median(target_positions, 0), axis=1)

    finite = [solution for solution in solutions if np.isfinite(solution).all()]
    best = min(finite, key=lambda solution: float(np.median(distances_from_median(solution))), default=np.eye(4))
    most_central_pair = distances_from_median(best).argmin()
    return _Estimate(best, (base_from_hand @ best @ camera_from_target)[most_central_pair])


def _is_consistent(result: HandEye, camera_from_target: Array) -> bool:
    worst_scatter = _WORST_SCATTER * _median_distance(camera_from_target)
    return result.scatter < worst_scatter and result.turn_scatter < _WORST_TURN_SCATTER


def _cause_of_disagreement(base_from_hand: Array, camera_from_target: Array) -> str:
    """Tries the commonest mistake, which is to give one of the two transforms the wrong way round."""
    inverted_target = (base_from_hand, np.linalg.inv(camera_from_target))
    inverted_hand = (np.linalg.inv(base_from_hand), camera_from_target)
    for hands, targets in (inverted_target, inverted_hand):
        if _is_consistent(_solve(hands, targets), targets):
            return "they agree if one pose is inverted: give the hand in the base, and the target in the camera"
    return "check that the rows belong together, the quaternions' order, and that the target stood still"
