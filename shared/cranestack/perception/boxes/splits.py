"""The best way to split a heap into boxes that do not overlap, as a small integer program."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cranestack.geometry import Array

_MOST_NODES = 200
"""Of the branch and bound, which then gives the best split so far."""


def best_split(worth: Array, conflicts: Array, needs: Array) -> Array:
    """(n,) The boxes of the greatest total `worth`, of which no two are in conflict and all `needs` are met.

    `conflicts` is (n, n). Each row of `needs` (k, n), summed over the chosen boxes, must not be positive.
    """
    chosen = worth > 0
    rivals = conflicts[np.ix_(chosen, chosen)]
    if not rivals.any():
        return chosen
    solution = milp(
        -worth[chosen] / worth.max(),
        integrality=np.ones(len(rivals)),
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(_cliques(rivals), ub=1), LinearConstraint(needs[:, chosen], ub=0)],
        options={"node_limit": _MOST_NODES},
    )
    chosen[worth > 0] = solution.x > 0.5
    return chosen


def _cliques(conflicts: Array) -> Array:
    """(k, n) Sets of boxes that all exclude each other, which together hold every conflict.

    As constraints they are far tighter than the pairs, so the solver seldom has to branch.
    """
    left = conflicts.copy()
    cliques = []
    while left.any():
        first, second = np.unravel_index(left.argmax(), left.shape)
        members = [first, second]
        joinable = conflicts[first] & conflicts[second]
        while joinable.any():
            members.append(joinable.argmax())
            joinable &= conflicts[members[-1]]
        left[np.ix_(members, members)] = False
        cliques.append(np.bincount(members, minlength=len(left)))
    return np.array(cliques)
