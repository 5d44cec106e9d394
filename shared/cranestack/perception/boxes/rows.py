"""Settles boxes that touch, together. The ends of a row then place the boxes between them, whose joints do not show."""

import numpy as np
from scipy.linalg import block_diag

from cranestack.geometry import Array
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.fit import POSE, UNKNOWNS, Fit, moved
from cranestack.perception.boxes.neighbours import contacts
from cranestack.perception.boxes.shapes import Hints

_GAP_ERROR = 0.06
"""Of the middle edge: the standard deviation of the gap between two boxes that seem to touch."""
_SKEW_ERROR = 0.04
"""rad. The same for the angle between them."""
_POSE_SIZE = 6


def settled(fitted: Fit, hints: Hints) -> tuple[Candidates, list[Array]]:
    """The boxes after a least-squares step on all joints, and the covariances (6, 6) along the sensor's axes."""
    boxes = fitted.boxes
    covariances = [fitted.covariance(index) for index in range(len(boxes))]
    touching = contacts(boxes, hints)
    once = touching.box < touching.other
    if not once.any():
        return boxes, covariances
    information = block_diag(*np.linalg.inv(covariances))
    pull = np.zeros(len(information))
    for first, side, second in zip(touching.box[once], touching.side[once], touching.other[once], strict=True):
        weights, misfit = _joint(boxes, first, side, second)
        unknowns = (_POSE_SIZE * np.array([[first], [second]]) + np.arange(_POSE_SIZE)).ravel()
        information[np.ix_(unknowns, unknowns)] += np.kron([[1, -1], [-1, 1]], weights)
        pull[unknowns] += np.kron([1, -1], weights @ misfit)
    covariance = np.linalg.inv(information)
    along_sensor = (covariance @ pull).reshape(-1, 2, 3)
    step = np.zeros((len(boxes), UNKNOWNS))
    step[:, POSE] = (along_sensor @ boxes.rotation).reshape(-1, _POSE_SIZE)
    blocks = covariance.reshape(len(boxes), _POSE_SIZE, len(boxes), _POSE_SIZE)
    return moved(boxes, step), [blocks[index, :, index].copy() for index in range(len(boxes))]


def _joint(boxes: Candidates, first: int, side: int, second: int) -> tuple[Array, Array]:
    """The weights (6, 6) of a joint, and by how much (6,) the second box stands off from the first and is turned."""
    axis, end = divmod(side, 2)
    outward = boxes.rotation[first, :, axis] * (2 * end - 1)
    first_from_second = boxes.rotation[first].T @ boxes.rotation[second]
    square = first_from_second.round()
    reach = boxes.half[first, axis] + np.abs(square[axis]) @ boxes.half[second]
    gap = outward @ (boxes.center[second] - boxes.center[first]) - reach
    skew = first_from_second @ square.T
    turn = boxes.rotation[first] @ (skew - skew.T)[[2, 0, 1], [1, 2, 0]] / 2
    weights = block_diag(
        np.outer(outward, outward) / (_GAP_ERROR * boxes.scale[first]) ** 2, np.eye(3) / _SKEW_ERROR**2
    )
    return weights, np.concatenate([gap * outward, turn])
