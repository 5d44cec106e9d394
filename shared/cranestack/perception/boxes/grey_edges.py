"""A grey image's edges, which place a box sideways more exactly than depth does, and show the seams between boxes.

Each stretch of an edge gives a profile of brightness across it, averaged along it. A step in the profile is an
outline, and a dark line is a seam. Either says that a plane through the camera touches the box.
"""

import numpy as np

from cranestack.geometry import Array
from cranestack.perception.boxes.candidates import Candidates
from cranestack.perception.boxes.fit import SHIFT, SWELL, UNKNOWNS, Fit, Touches, moved, solve
from cranestack.perception.boxes.observation import (
    FACE_AXIS,
    STRETCHES,
    Ending,
    Observation,
    dot,
    edges_of,
    per_side,
)
from cranestack.perception.boxes.picture import Picture
from cranestack.perception.boxes.profiles import BLUR, Profiles, find_features, find_steps, take_profiles

_EDGE_ERROR = 0.4
"""px. How well a clear edge is placed along one stretch."""
_JOINT_ERROR = 1.3
"""px. The same for a joint, whose gap is lost in the blur."""
_JITTER = 3.0
"""px. Noise as strong as an edge would move it by so much."""
_SWELL_SHARE = 0.3
"""Of the misalignment, or of 1 px: how far glare, sharpening and a chamfer move all outlines outwards or inwards."""
_SCALE_ERROR = 0.03
"""How much larger or smaller a box may look in a picture that is not the reference."""
_RIVAL_STRENGTH = 0.2
"""Of a profile's strongest step. A weaker one is not counted as print."""
_SEARCH_SIGMAS = 3.5
_LEAST_COSINE = 0.2
"""Of the angle of incidence on a face whose seams are looked for."""
_SEAM_REACH = 0.06
"""Of the middle edge: how far a seam may be from where a row of listed sizes puts it."""


def seams_in(picture: Picture, boxes: Candidates, joined: Array) -> Array:
    """(n, 3, 2) For each of the `joined` sides, the share of its length along which the picture shows an edge."""
    cameras = boxes.in_own_axes(picture.position - boxes.center)
    standoff = np.abs(cameras) - boxes.half
    is_facing = standoff > _LEAST_COSINE * np.linalg.norm(cameras, axis=1, keepdims=True)
    points = edges_of(boxes, np.sign(cameras))[1]
    wanted = joined[:, [[1, 2], [2, 0], [0, 1]]] & is_facing[..., None, None]
    chosen = np.nonzero(np.broadcast_to(wanted[..., None], points.shape[:-1]))
    shown = np.zeros(points.shape[:-1])
    if len(chosen[0]):
        profiles = take_profiles(picture, boxes, points, chosen)
        places, slopes = find_steps(profiles)
        reach = _SEAM_REACH * boxes.scale[chosen[0]] / profiles.pixel + 2 * picture.misalignment
        shown[chosen] = ((slopes != 0) & (np.abs(places) < reach[:, None])).any(1)
    return np.minimum(per_side(shown) / STRETCHES, 1)


def sharpened(fitted: Fit, seen: Observation, picture: Picture) -> Fit:
    """Boxes that were `fitted` to a scan and then `seen` in it, moved to the `picture`'s edges."""
    boxes = fitted.boxes
    chosen = np.nonzero(seen.ends(Ending.DROP, Ending.SEAM, Ending.OPEN, Ending.FLUSH))
    if not len(chosen[0]):
        return fitted
    own = _without_swell(fitted, picture)
    shifted = own.copy()
    shifted[:, SHIFT, SHIFT] += _misalignment(boxes, picture)
    prior = np.linalg.inv(shifted)
    step, information = _fit_edges(boxes, seen, chosen, picture, prior)
    if not picture.is_reference:
        # Of what the picture has shown, the share that may be its own shift is taken off again.
        gain = own @ prior
        step = dot(gain, step[:, None])
        information = np.linalg.inv(own - gain @ (shifted - np.linalg.inv(information)) @ gain.transpose(0, 2, 1))
    return Fit(moved(boxes, step), information)


def _without_swell(fitted: Fit, picture: Picture) -> Array:
    """The covariances of the fits, in which the picture's swelling of outlines takes the place of the scan's."""
    covariance = np.linalg.inv(fitted.information)
    covariance[:, SWELL] = 0
    covariance[:, :, SWELL] = 0
    pixel = np.linalg.norm(fitted.boxes.center - picture.position, axis=1) / np.mean(picture.focal)
    covariance[:, SWELL, SWELL] = (_SWELL_SHARE * max(picture.misalignment, 1) * pixel) ** 2
    return covariance


def _fit_edges(
    boxes: Candidates, seen: Observation, chosen: tuple[Array, ...], picture: Picture, prior: Array
) -> tuple[Array, Array]:
    """The step to the edges along the `chosen` stretches, and its information, given that of the `prior`."""
    profiles = take_profiles(picture, boxes, seen.edge_points, chosen)
    places, strengths = find_features(profiles, seen.ends(Ending.SEAM, Ending.FLUSH)[chosen])
    strengths[_is_stray(seen, chosen, strengths)] = 0
    disturbance = np.hypot(_merging_error(boxes, seen, chosen, profiles), _print_error(profiles))

    def spread(values: Array, elsewhere: float = 0.0) -> Array:
        full = np.full(seen.ending.shape + values.shape[1:], elsewhere)
        full[chosen] = values
        return full.reshape(len(boxes), -1, *values.shape[1:])

    point, normal, signs = map(spread, (seen.edge_points[chosen], profiles.normal, seen.edge_signs[chosen]))
    ones = spread(np.ones(len(places)))
    touches = Touches(point, normal, signs, offset=ones, sigma=ones, swells=ones)
    pixels_per_step = touches.jacobian().reshape(*seen.ending.shape, UNKNOWNS)[chosen] / profiles.pixel[:, None]
    step = np.zeros((len(boxes), UNKNOWNS))
    information = prior
    # The first round may take a wrong edge here and there. The second looks only where the others agree.
    for _ in range(2):
        covariance = np.linalg.inv(information)
        expected = dot(pixels_per_step, step[chosen[0]])
        variance = dot(pixels_per_step, dot(covariance[chosen[0]], pixels_per_step[:, None]))
        doubt = np.sqrt(variance + _EDGE_ERROR**2 + disturbance**2)
        place, sigma = _likeliest(places, strengths, profiles.noise, expected, doubt)
        offset = spread(place * profiles.pixel)
        sigma = spread(np.hypot(sigma, disturbance) * profiles.pixel, np.inf)
        slack = np.sqrt(np.trace(covariance[:, SHIFT, SHIFT], axis1=1, axis2=2))
        step, information = solve(touches._replace(offset=offset, sigma=sigma), prior, np.zeros_like(step), slack)
    return step, information


def _is_stray(seen: Observation, chosen: tuple[Array, ...], strengths: Array) -> Array:
    """(k,) A joint that the depth does not show must show along most of its edge. Anything less is noise or print."""
    has_feature = np.zeros(seen.ending.shape, bool)
    has_feature[chosen] = strengths.any(1)
    is_line = has_feature.sum(-1, keepdims=True) >= STRETCHES - 1
    return (seen.ends(Ending.FLUSH) & ~is_line)[chosen]


def _print_error(profiles: Profiles) -> Array:
    """(k,) in px. An outline and a sliver of the next face make two steps. Among more, any may be print or a shadow."""
    strengths = np.abs(find_steps(profiles)[1])
    count = (strengths > _RIVAL_STRENGTH * strengths.max(1, keepdims=True)).sum(1)
    return BLUR * np.maximum(count - 2, 0)


def _misalignment(boxes: Candidates, picture: Picture) -> Array:
    """(n, 3, 3) The covariance of each box's shift between the scan and the picture, along its own axes."""
    sight = boxes.in_own_axes(boxes.center - picture.position)
    along = sight[:, :, None] * sight[:, None]
    across = dot(sight, sight)[:, None, None] * np.eye(3) - along
    scale_error = 0.0 if picture.is_reference else _SCALE_ERROR
    return across * (picture.misalignment / np.mean(picture.focal)) ** 2 + along * scale_error**2


def _merging_error(boxes: Candidates, seen: Observation, chosen: tuple[Array, ...], profiles: Profiles) -> Array:
    """(k,) in px. Where the next face shows as a sliver, its far edge may be taken for this one, or merge with it."""
    box = chosen[0]
    thickness = 2 * boxes.half[box] * (seen.edge_signs * FACE_AXIS)[chosen]
    sliver = -dot(profiles.normal, thickness) / profiles.pixel
    is_joint = seen.ends(Ending.SEAM, Ending.FLUSH)[chosen]
    return np.where(is_joint, _JOINT_ERROR, np.maximum(np.minimum(sliver, BLUR - sliver) / 2, 0))


def _likeliest(places: Array, strengths: Array, noise: Array, expected: Array, doubt: Array) -> tuple[Array, Array]:
    """The place and its standard deviation (px) of each stretch's edge, which is `expected` within `doubt`.

    Rival edges widen the deviation. It is infinite where there is no edge.
    """
    distances = (places - expected[:, None]) / doubt[:, None]
    odds = np.sqrt(strengths) * np.exp(-(distances**2) / 2) * (np.abs(distances) < _SEARCH_SIGMAS)
    best = (np.arange(len(odds)), odds.argmax(1))
    is_found = odds[best] > 0
    rivalry = dot(odds, (places - places[best][:, None]) ** 2) / np.where(is_found, odds.sum(1), 1)
    jitter = _JITTER * np.where(is_found, noise, 0) / np.where(is_found, strengths[best], 1)
    return places[best], np.where(is_found, np.sqrt(_EDGE_ERROR**2 + jitter**2 + STRETCHES * rivalry), np.inf)
