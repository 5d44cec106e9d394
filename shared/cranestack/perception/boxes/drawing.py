"""Draws found boxes into a picture of what the sensor saw."""

import itertools
from collections.abc import Callable, Sequence

import cv2
import numpy as np

from cranestack.geometry import Array
from cranestack.perception.boxes.picture import Picture
from cranestack.perception.boxes.scan import Scan
from cranestack.perception.boxes.shapes import CORNER_SIGNS, FoundBox

# Colours are blue, green and red, as OpenCV writes them.
_CERTAIN = (80, 255, 80)
_AMBIGUOUS = (0, 170, 255)
_OUTLINE = (0, 0, 0)
_EDGES = [
    pair for pair in itertools.combinations(range(8), 2) if np.abs(np.diff(CORNER_SIGNS[list(pair)], axis=0)).sum() == 2
]
_POINTS_PER_EDGE = 9
"""An edge is bent by a lens, and by a panorama."""
_PANORAMA_WIDTH = 1400
"""px, along the wider of its two angles."""
_MOST_RAYS = 2_000_000
_WIDEST_DOT = 7
"""px."""
_DARKEST = 50
_BRIGHTEST = 235


def draw_on_picture(picture: Picture, boxes: Sequence[FoundBox]) -> Array:
    """The `picture` in colour (height, width, 3), with the `boxes` drawn in and numbered from 1."""
    return _with_boxes(picture.pixels, picture.project, boxes)


def draw_on_panorama(scan: Scan, up: Array | None, boxes: Sequence[FoundBox]) -> Array:
    """The same for a panorama of the scan's returns, by bearing and elevation."""
    rays = scan.everything(_MOST_RAYS)
    points = rays.rows[:, :3].astype(float)
    if not len(points):
        return np.zeros((_PANORAMA_WIDTH // 2, _PANORAMA_WIDTH, 3), np.uint8)
    ranges = np.linalg.norm(points, axis=1)
    view_from_sensor = _view((points / ranges[:, None]).mean(0), up)

    def angles(some_points: Array) -> Array:
        right, down, ahead = (some_points @ view_from_sensor.T).T
        return np.column_stack([np.arctan2(right, ahead), np.arctan2(down, np.hypot(right, ahead))])

    directions = angles(points)
    low = directions.min(0)
    pixels_per_radian = _PANORAMA_WIDTH / max(np.ptp(directions, axis=0).max(), rays.spacing)
    column, row = ((directions - low) * pixels_per_radian).astype(int).T
    range_image = np.zeros((row.max() + 1, column.max() + 1))
    range_image[row, column] = ranges
    dot = int(np.clip(2 * rays.spacing * pixels_per_radian, 1, _WIDEST_DOT))
    grey = cv2.dilate(shaded(range_image), np.ones((dot, dot), np.uint8))
    return _with_boxes(grey, lambda some_points: (angles(some_points) - low) * pixels_per_radian, boxes)


def shaded(ranges: Array) -> Array:
    """Grey levels for an image of `ranges`: bright where near, and black where they are 0. Each level is as common."""
    grey = np.zeros(ranges.shape, np.uint8)
    valid = ranges > 0
    nearer_share = np.searchsorted(np.sort(ranges[valid]), ranges[valid]) / max(valid.sum(), 1)
    grey[valid] = _BRIGHTEST - (_BRIGHTEST - _DARKEST) * nearer_share
    return grey


def _view(ahead: Array, up: Array | None) -> Array:
    """The rotation into a frame with x to the right, y down, and z as near to `ahead` as is level."""
    if up is None:
        is_camera = np.abs(ahead).argmax() == 2
        up = np.array([0.0, -1.0, 0.0]) if is_camera else np.array([0.0, 0.0, 1.0])
    right = np.cross(ahead, up)
    if np.linalg.norm(right) < 0.1:
        right = np.cross(np.eye(3)[np.abs(up).argmin()], up)
    right /= np.linalg.norm(right)
    # A narrow view is drawn about its own middle, however steep that is.
    forward = ahead if np.linalg.norm(ahead) > 0.5 else np.cross(up, right)
    down = np.cross(forward, right)
    down /= np.linalg.norm(down)
    return np.array([right, down, np.cross(right, down)])


def _with_boxes(grey: Array, project: Callable[[Array], Array], boxes: Sequence[FoundBox]) -> Array:
    image = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    for number, box in enumerate(boxes, 1):
        colour = _AMBIGUOUS if box.ambiguous else _CERTAIN
        corners = box.corners()
        sensor = np.linalg.inv(box.sensor_from_box)[:3, 3]
        for first, second in _EDGES:
            pixels = project(np.linspace(corners[first], corners[second], _POINTS_PER_EDGE))
            sides = (CORNER_SIGNS[first] + CORNER_SIGNS[second]) / 2
            is_in_front = (sides * sensor > box.size / 2).any()
            if np.isfinite(pixels).all() and np.ptp(pixels[:, 0]) < image.shape[1] * 0.9:
                cv2.polylines(
                    image, [pixels.round().astype(np.int32)], False, colour, 1 + int(is_in_front), cv2.LINE_AA
                )
        middle = project(box.sensor_from_box[None, :3, 3])[0]
        if np.isfinite(middle).all():
            for ink, thickness in ((_OUTLINE, 3), (colour, 1)):
                cv2.putText(
                    image, str(number), middle.astype(int).tolist(), cv2.FONT_HERSHEY_SIMPLEX, 0.6, ink, thickness
                )
    return image
