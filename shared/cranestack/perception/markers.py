"""Finds the ArUco markers in an image, with their corners to a fraction of a pixel (the paper's section V)."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.geometry import Array
from cranestack.messages import Image
from cranestack.perception.marker_plane import camera_matrix
from cranestack.perception.marker_pose import Detection
from cranestack.perception.pattern_fit import PatternFit

_THRESHOLD_WINDOW = 15
"""px. OpenCV would try three sizes of window, and threshold the image once for each."""
_THRESHOLD_CONTRAST = 12
"""Grey levels by which a pixel must be darker than its window's mean to count as black."""
_DIM_THRESHOLD_CONTRAST = 7
_DIM = 40
"""The first applies to an image whose mean grey level is below the second. It lets more noise through."""
LEAST_OUTLINE_GAP = 0.04
"""As a share of the perimeter. OpenCV merges outlines that are closer, such as a marker's and its label's."""

ALONG_SIDE = np.linspace(0.12, 0.88, 16)
"""Where each side is probed, as shares of its length. The ends are left out, because blur rounds the corners."""
_PROFILE_SAMPLES = 13
"""Each probe is a brightness profile of so many samples across the side."""
_REACH_CELLS = 0.6
"""A profile reaches this share of a cell to each side, so that it stays off the pattern within the border."""
_LEAST_REACH = 1.5
_LARGEST_REACH = 4.0
"""px."""
_REFINEMENTS = 2
_LEAST_WEIGHT = 1e-6
"""Added to each step of a profile, so that a flat one leaves its point where it is."""


def aruco_dictionary(name: str) -> "cv2.aruco.Dictionary":
    """OpenCV's dictionary with a name such as "5X5_250". Raises ValueError, listing the names, for an unknown one."""
    names = [constant.removeprefix("DICT_") for constant in dir(cv2.aruco) if constant.startswith("DICT_")]
    if name not in names:
        accepted = ", ".join(known for known in names if known.isupper())
        raise ValueError(f"unknown dictionary; accepted: {accepted}")
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))


def grey_copy(image: Image) -> Image:
    """The image in grey, with pixels of its own: a received image's may lie in memory that its sender wants back."""
    pixels = image.pixels.copy() if image.pixels.ndim == 2 else cv2.cvtColor(image.pixels, cv2.COLOR_RGB2GRAY)
    return replace(image, pixels=pixels)


class MarkerDetector:
    """Finds the markers of one dictionary. OpenCV identifies them, and their corners are then measured anew.

    Attributes:
        cells: How many cells lie along a marker's side, with its black border.
    """

    def __init__(self, dictionary: str) -> None:
        cv2.setNumThreads(1)
        markers = aruco_dictionary(dictionary)
        self.cells = markers.markerSize + 2
        self._markers = markers
        self._pattern_fit = PatternFit()
        self._detector = _opencv_detector(markers, _THRESHOLD_CONTRAST)
        self._dim_detector = _opencv_detector(markers, _DIM_THRESHOLD_CONTRAST)

    def detect(self, image: Image) -> list[Detection]:
        """Every marker in a grey or RGB image. The image's own intrinsics remove the distortion from the corners."""
        grey = image.pixels if image.pixels.ndim == 2 else cv2.cvtColor(image.pixels, cv2.COLOR_RGB2GRAY)
        matrix = camera_matrix(image.focal, image.center)
        detections = []
        for id, rough_corners in self.outlines(grey):
            edges = self.edge_points(grey, rough_corners)
            undistorted = cv2.undistortPoints(edges.reshape(-1, 1, 2), matrix, image.distortion).reshape(edges.shape)
            detections.append(Detection(id, corners_of_edges(undistorted), rough_corners))
        return detections

    def outlines(self, grey: NDArray[np.uint8]) -> list[tuple[int, Array]]:
        """Each marker's id, and its corners (4, 2) to about a pixel."""
        detector = self._dim_detector if cv2.mean(grey)[0] < _DIM else self._detector
        outlines, ids, _ = detector.detectMarkers(grey)
        if ids is None:
            return []
        return [(int(id), each.reshape(4, 2).astype(float)) for id, each in zip(ids.ravel(), outlines, strict=True)]

    def refined(self, grey: Image, detection: Detection) -> Detection:
        """With the corners from the marker's whole pattern, which gives its distance some three times as closely.

        Where the pattern does not fit, the corners stay those of the outline.
        """
        ink = self._markers.generateImageMarker(detection.id, self.cells) == 0
        corners = self._pattern_fit.corners(grey, detection.corners, ink.astype(float))
        return detection if corners is None else replace(detection, corners=corners, outline=detection.corners)

    def edge_points(self, grey: Array, rough_corners: Array, start: Array | None = None) -> Array:
        """Points (4, n, 2) where the brightness rises across each side, to a fraction of a pixel.

        Whole sides average out noise and, unlike corners, are not rounded off by blur. The probes begin on the
        lines between the corners, or at the points `start`, which may follow a lens's curves.
        """
        sides = np.roll(rough_corners, -1, axis=0) - rough_corners
        lengths = np.linalg.norm(sides, axis=1, keepdims=True)
        outward = np.column_stack([sides[:, 1], -sides[:, 0]]) / lengths
        reach = float(np.clip(_REACH_CELLS * lengths.min() / self.cells, _LEAST_REACH, _LARGEST_REACH))
        offsets = np.linspace(-reach, reach, _PROFILE_SAMPLES)
        points = rough_corners[:, None] + ALONG_SIDE[:, None] * sides[:, None] if start is None else start
        for _ in range(_REFINEMENTS):
            probes = points[:, :, None] + offsets[:, None] * outward[:, None, None]
            profiles = _brightness(grey, probes.reshape(-1, _PROFILE_SAMPLES, 2))
            # Each point moves to the centroid of its profile's squared rise.
            weights = np.maximum(np.diff(profiles, axis=1), 0) ** 2 + _LEAST_WEIGHT
            shifts = weights @ (offsets[1:] + offsets[:-1]) / 2 / weights.sum(1)
            points = points + shifts.reshape(len(sides), -1, 1) * outward[:, None]
        return points


def _opencv_detector(markers: "cv2.aruco.Dictionary", contrast: int) -> "cv2.aruco.ArucoDetector":
    parameters = cv2.aruco.DetectorParameters()
    parameters.adaptiveThreshWinSizeMin = _THRESHOLD_WINDOW
    parameters.adaptiveThreshWinSizeMax = _THRESHOLD_WINDOW
    parameters.adaptiveThreshConstant = contrast
    parameters.minMarkerDistanceRate = LEAST_OUTLINE_GAP
    return cv2.aruco.ArucoDetector(markers, parameters)


def _brightness(grey: Array, points: Array) -> Array:
    """The grey levels (n, m), interpolated at `points` (n, m, 2) in px and not rounded.

    Only the patch around the points is converted to floats, with a margin for the interpolation.
    """
    points = points.astype(np.float32)
    top_left = np.maximum(points.min((0, 1)).astype(int) - 1, 0)
    left, top = top_left
    right, bottom = points.max((0, 1)).astype(int) + 3
    patch = grey[top:bottom, left:right].astype(np.float32)
    in_patch = points - top_left.astype(np.float32)
    return cv2.remap(patch, in_patch, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def corners_of_edges(edges: Array) -> Array:
    """The points (4, 2) where the lines fitted to neighbouring sides of `edges` (4, n, 2) meet."""
    centers = edges.mean(1)
    _, _, principal_axes = np.linalg.svd(edges - centers[:, None], full_matrices=False)
    normals = principal_axes[:, 1]
    # In homogeneous coordinates, two lines meet in their cross product.
    lines = np.column_stack([normals, -(normals * centers).sum(1)])
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    return crossings[:, :2] / crossings[:, 2:]
