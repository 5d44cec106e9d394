"""The site map's rows as obstacles, with names that tell a user where to look."""

import numpy as np

from cranestack.geometry import Array, Box
from cranestack.messages import SiteMap

UNLISTED = "something unlisted"
UNSEEN = "space that the sensor has not seen"
HAS_ENTERED = "has come into the way"
_DEPTH = 0.1
"""m. How far the boxes reach into the ground."""


def solid_boxes(site_map: SiteMap) -> list[Box]:
    return [_box(UNLISTED, row, site_map.floor) for row in site_map.solid]


def unseen_boxes(site_map: SiteMap) -> list[Box]:
    return [_box(UNSEEN, row, site_map.floor) for row in site_map.unseen]


def _box(kind: str, row: Array, floor: float) -> Box:
    x, y, x_end, y_end, top = row
    low = np.array([x, y, floor - _DEPTH])
    high = np.array([x_end, y_end, top])
    center = (low + high) / 2
    name = f"{kind} at x = {center[0]:.3f} m, y = {center[1]:.3f} m, up to z = {top:.2f} m"
    return Box(name, np.append(center, 0.0), high - low)
