"""Boxes and lines in viser's scene. Each is sent to the pages again only when it has changed."""

import itertools
from collections.abc import Sequence

import numpy as np
import trimesh
import viser

from cranestack.console.figure import Colour
from cranestack.geometry import XYZ, YAW, Array, Box, quaternion_from_rotation, rotation_about_z

_UNIT_BOX = trimesh.creation.box()
_EDGES = np.array(
    [pair for pair in itertools.combinations(_UNIT_BOX.vertices, 2) if np.count_nonzero(pair[0] - pair[1]) == 1]
)
"""(12, 2, 3), of a box whose edges are 1 long."""


def edges(boxes: Sequence[Box]) -> Array:
    """(n, 2, 3): the two ends (m) of each edge of the `boxes`."""
    return np.array([_on(box, _EDGES) for box in boxes]).reshape(-1, 2, 3)


def polyline(points: Array) -> Array:
    """The segments through `points` (n, 3), in the form that `edges` has."""
    return np.stack([points[:-1], points[1:]], axis=1)


def _on(box: Box, unit_points: Array) -> Array:
    return (unit_points * box.size) @ rotation_about_z(box.pose[YAW]).T + box.pose[XYZ]


class _Layer:
    """One node of the scene. A change of less than `resolution` (m) is not worth sending."""

    def __init__(self, scene: viser.SceneApi, name: str, colour: Colour, resolution: float) -> None:
        self._scene = scene
        self._name = name
        self._colour = colour
        self._resolution = resolution
        self._shown = np.empty(0)
        self._handle: viser.SceneNodeHandle | None = None

    def _needs_drawing(self, points: Array) -> bool:
        """It hides the node if there are no `points`."""
        if points.shape == self._shown.shape and np.allclose(points, self._shown, rtol=0, atol=self._resolution):
            return False
        self._shown = points
        if self._handle is not None:
            self._handle.visible = bool(points.size)
        return bool(points.size)


class Lines(_Layer):
    """Segments that are `thickness` (px) wide at any distance."""

    def __init__(self, scene: viser.SceneApi, name: str, colour: Colour, resolution: float, thickness: float) -> None:
        super().__init__(scene, name, colour, resolution)
        self._thickness = thickness

    def show(self, segments: Array) -> None:
        if not self._needs_drawing(segments):
            return
        if isinstance(self._handle, viser.LineSegmentsHandle):
            self._handle.points = segments.astype(np.float32)
        else:
            self._handle = self._scene.add_line_segments(
                self._name, segments, self._colour, thickness=self._thickness, thickness_units="screen"
            )


class Solids(_Layer):
    """Any number of boxes, as one mesh. Without an `opacity` they hide what is behind them."""

    def __init__(
        self, scene: viser.SceneApi, name: str, colour: Colour, resolution: float, opacity: float | None = None
    ) -> None:
        super().__init__(scene, name, colour, resolution)
        self._opacity = opacity

    def show(self, boxes: Sequence[Box]) -> None:
        vertices = np.array([_on(box, _UNIT_BOX.vertices) for box in boxes]).reshape(-1, 3)
        if self._needs_drawing(vertices):
            faces = np.vstack([_UNIT_BOX.faces + index * len(_UNIT_BOX.vertices) for index in range(len(boxes))])
            self._handle = self._scene.add_mesh_simple(
                self._name, vertices, faces, color=self._colour, opacity=self._opacity, flat_shading=True
            )

    def place(self, base_from_boxes: Array) -> None:
        """Moves all the boxes by a transform (4, 4)."""
        if self._handle is not None and self._handle.visible:
            self._handle.position = base_from_boxes[XYZ, 3]
            self._handle.wxyz = quaternion_from_rotation(base_from_boxes[XYZ, XYZ])
