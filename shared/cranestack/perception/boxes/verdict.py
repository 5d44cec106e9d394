"""Whether the evidence about a box is enough to report it.

Anything flat may pass for a face. What is unlikely by chance is an edge of the listed length, and faces that are
square to each other. So those earn points, and faults cost points.
"""

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.evidence import LEAST_RAYS, UPRIGHT, Evidence
from cranestack.perception.boxes.shapes import Hints

# What the confirmation of one edge length is worth. One that is measured from side to side is worth 1.
_FAINT_LENGTH = 0.75
"""One side is marked only by missing returns."""
_GLIMPSED_LENGTH = 0.4
"""One side shows only along a short stretch."""
SHARED_LENGTH = 0.5
"""The box is one of a row or a stack that is a whole number of boxes long."""
_FACES = np.array([0.0, 0.0, 0.25, 0.75])
"""What it adds if so many faces are seen. Few things have three that are flat and square to each other."""
_FAULT = 0.9
"""What a unit of the faults takes away."""
_ENOUGH = 1.85
_ENOUGH_IF_LEVEL = 1.35
"""Far fewer things look like a box by chance if it may stand in only one way."""

# What the score loses for a box that is hidden whole, and for each length that nothing confirms.
_HIDDEN_COST = 0.3
_UNCONFIRMED_COST = 0.15

_LEAST_SEEN = 0.25
_LEAST_SEEN_IF_CUT = 0.5
"""Of a box with one length that nothing confirms."""
_MOST_LAYERS = 4
"""A deeper drop is too likely to be a whole number of boxes by chance."""


def score(evidence: Evidence, lengths: Array) -> Array:
    """(n,) From 0 to 1: the agreement, lowered for what is hidden and for `lengths` (n, 3) that are not confirmed."""
    return evidence.agreement * (1 - _HIDDEN_COST * (1 - evidence.seen)) * confirmed_share(lengths)


def confirmed_share(lengths: Array) -> Array:
    """(n,) A factor that rises to 1 as the `lengths` (n, 3) are confirmed."""
    return 1 - _UNCONFIRMED_COST * (1 - lengths).sum(1)


def own_lengths(evidence: Evidence) -> Array:
    """(n, 3) From 0 to 1, how well each edge length is confirmed without the help of other boxes."""
    measured = evidence.bounded.all(2) * np.where(evidence.faint.any(2), _FAINT_LENGTH, 1.0)
    measured = np.maximum(measured, _GLIMPSED_LENGTH * evidence.glimpsed.all(2))
    is_whole = np.isin(evidence.layers, np.arange(1, _MOST_LAYERS + 1))
    return np.maximum(measured, is_whole * np.where(evidence.layers == 1, 1.0, SHARED_LENGTH))


def are_sound(evidence: Evidence, lengths: Array, hints: Hints) -> Array:
    """(n,) Whether each box has enough points, given how well its `lengths` (n, 3) are confirmed."""
    enough = _ENOUGH_IF_LEVEL if hints.level else _ENOUGH
    least_seen = np.where(lengths.all(1), _LEAST_SEEN, _LEAST_SEEN_IF_CUT)
    is_seen = (evidence.support >= LEAST_RAYS) & (evidence.seen >= least_seen)
    # The faces of touching boxes may be those of one large thing, so they say nothing about the split.
    is_alone = ~evidence.flush.any((1, 2))
    is_whole = (lengths > _GLIMPSED_LENGTH).all(1) | ((is_alone | hints.level) & ~evidence.buried)
    points = (lengths.sum(1) + is_alone * _FACES[evidence.faces]) * evidence.resolved - _FAULT * evidence.faults
    return is_seen & is_whole & (points >= enough)


def stands_on_stack(boxes: Candidates, evidence: Evidence, hints: Hints) -> Array:
    """(n, 3, 2) The undersides with room for a whole box beneath. That one need not be found."""
    if hints.up is None:
        is_back = boxes.sensor[..., None] * np.array([1, -1]) > 0
        return is_back & np.isin(evidence.layers, np.arange(2, _MOST_LAYERS + 1))[..., None]
    is_underside = boxes.in_own_axes(hints.up)[..., None] * np.array([1, -1]) > UPRIGHT
    return is_underside & (evidence.layers >= 2)[..., None]
