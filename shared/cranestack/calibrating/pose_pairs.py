"""Hand-eye calibration from pairs of poses: the hand in the base, and a fixed target in the camera.

Park's closed form on small subsets gives a start, `mount_fit` refines it, and this module judges the result.
"""

import math
from pathlib import Path

import cv2
import numpy as np

from cranestack.calibrating.mount_fit import Estimate, HandEye, median_distance, refine, turns_from
from cranestack.errors import InputError
from cranestack.files.pose_table import COLUMNS, read_pairs
from cranestack.geometry import Array, transform

__all__ = ["COLUMNS", "SCALE_ERROR_WORTH_TELLING", "calibrate", "park_solution", "read_pairs"]

SCALE_ERROR_WORTH_TELLING = 0.01
"""With a larger standard deviation, the pairs would not show a board that a printer has shrunk to fit the page."""

_LONGEST_DISTANCE = 30
"""m. Poses that are further away than this are taken to be in millimetres."""
_IN_METRES = "lengths are in metres, not millimetres or centimetres, unless a heading says so: cam_target_x (mm)"
_LEAST_PAIRS = 5
_LEAST_TURN = math.radians(2)
"""The hand's turns must spread by this much about each of two axes."""
_WORST_SCATTER = 0.02
"""As a share of the target's distance."""
_WORST_TURN_SCATTER = 0.04
"""rad."""

_SUBSETS = 30
"""The closed form is tried on so many random subsets, in the hope that one has no outlier."""
_MOST_SAMPLES = 60
"""The closed form's time grows with the square of the pairs, so it gets no more than these."""

_SIGNIFICANT = 3
"""A fitted scale is used if it is so many standard deviations from 1."""
_NEGLIGIBLE_SCALING = 0.001
_LARGEST_SCALING = 2.2
"""No print is off by a larger factor, either way. It is then a mistake of unit."""


def calibrate(base_from_hand: Array, camera_from_target: Array, source: Path) -> HandEye:
    """Finds the camera's mount from pairs of transforms, each (n, 4, 4).

    Raises `InputError`, with the name of their `source` and the likely cause, if they cannot determine it.
    """
    fault = _missing_motion(base_from_hand)
    if fault:
        raise InputError(f"{source}: {fault}")
    for name, transforms in (("base_hand", base_from_hand), ("cam_target", camera_from_target)):
        distance = median_distance(transforms)
        if distance > _LONGEST_DISTANCE:
            raise InputError(f"{source}: {name} is about {distance:.0f} long; {_IN_METRES}")
    result = _solve(base_from_hand, camera_from_target)
    fault = _missing_motion(base_from_hand[result.inliers])
    if fault:
        raise InputError(f"{source}: without its outliers, {fault}")
    if not _is_consistent(result, camera_from_target):
        cause = _cause_of_disagreement(base_from_hand, camera_from_target)
        raise InputError(f"{source}: the pairs disagree by {1000 * result.scatter:.0f} mm; {cause}")
    if not 1 / _LARGEST_SCALING < result.board_scale < _LARGEST_SCALING:
        raise InputError(
            f"{source}: the pairs agree only if cam_target is scaled by {result.board_scale:.3g}; "
            f"check the board's size, and the units: {_IN_METRES}"
        )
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


def _varied_sample(base_from_hand: Array) -> Array:
    """The indices of all pairs, or of `_MOST_SAMPLES` whose turns differ most, however long the hand dwelt in one."""
    if len(base_from_hand) <= _MOST_SAMPLES:
        return np.arange(len(base_from_hand))
    turns = turns_from(base_from_hand[0], base_from_hand)
    chosen = []
    distances = np.full(len(turns), np.inf)
    for _ in range(_MOST_SAMPLES):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(turns - turns[chosen[-1]], axis=1))
        distances[chosen[-1]] = -np.inf
    return np.array(chosen)


def _missing_motion(base_from_hand: Array) -> str:
    """Why these poses of the hand cannot determine the mount; empty if they can."""
    if len(base_from_hand) < _LEAST_PAIRS:
        return f"{len(base_from_hand)} pairs are too few; give {_LEAST_PAIRS} or more"
    turns = turns_from(base_from_hand[0], base_from_hand[_varied_sample(base_from_hand)])
    widest, second_widest, _ = np.linalg.svd(turns - turns.mean(0), compute_uv=False) / math.sqrt(len(turns))
    if widest < _LEAST_TURN:
        return "the hand only translates; turn it too, by 15 degrees or more about each of two axes"
    if second_widest < _LEAST_TURN:
        return "the hand turns about one axis only; tilt it about a second axis too, or calibrate from a recording"
    return ""


def _solve(base_from_hand: Array, camera_from_target: Array) -> HandEye:
    """The board keeps its scale unless the pairs show another, since a free scale makes the mount less certain."""
    sample = _varied_sample(base_from_hand)
    start = _first_estimate(base_from_hand[sample], camera_from_target[sample])
    scaled = refine(start, base_from_hand, camera_from_target, with_scale=True)
    if abs(math.log(scaled.board_scale)) > max(_SIGNIFICANT * scaled.scale_error, _NEGLIGIBLE_SCALING):
        return scaled
    return refine(start, base_from_hand, camera_from_target, with_scale=False)


def _first_estimate(base_from_hand: Array, camera_from_target: Array) -> Estimate:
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
    return Estimate(best, (base_from_hand @ best @ camera_from_target)[most_central_pair])


def _is_consistent(result: HandEye, camera_from_target: Array) -> bool:
    worst_scatter = _WORST_SCATTER * result.board_scale * median_distance(camera_from_target)
    return result.scatter < worst_scatter and result.turn_scatter < _WORST_TURN_SCATTER


def _cause_of_disagreement(base_from_hand: Array, camera_from_target: Array) -> str:
    """Tries the commonest mistake, which is to give one of the two transforms the wrong way round."""
    inverted_target = (base_from_hand, np.linalg.inv(camera_from_target))
    inverted_hand = (np.linalg.inv(base_from_hand), camera_from_target)
    for hands, targets in (inverted_target, inverted_hand):
        if _is_consistent(_solve(hands, targets), targets):
            return "they agree if one pose is inverted: give the hand in the base, and the target in the camera"
    return "check that the rows belong together, the quaternions' order, and that the target stood still"
