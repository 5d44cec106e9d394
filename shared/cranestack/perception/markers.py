"""ArUco markers in an image, and their poses in the camera's frame by IPPE."""

from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.errors import InputError
from cranestack.geometry import Array, transform
from cranestack.messages import Image

_MAX_IMAGE_BYTES = 64 * 1024 * 1024
_EDGE_SAMPLES, _PROFILE_SAMPLES = 16, 13
_WORST_MISFIT = 1.2
"""px. The misfit from which a pose is ruled out."""
SQUARE = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])
"""A marker's corners in its own frame, in the detector's order. Its z axis points out of the print."""


def aruco_dictionary(name: str) -> "cv2.aruco.Dictionary":
    """Raises ValueError, listing the names, for an unknown one."""
    names = [constant.removeprefix("DICT_") for constant in dir(cv2.aruco) if constant.startswith("DICT_")]
    if name not in names:
        raise ValueError(f"unknown dictionary; accepted: {', '.join(n for n in names if n.isupper())}")
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))


def read_image(path: Path) -> NDArray[np.uint8]:
    """Grey, as the sensor saw it: a note in the file on how the camera was held does not turn it."""
    try:
        if not path.is_file() or not 0 < path.stat().st_size <= _MAX_IMAGE_BYTES:
            raise InputError(f"{path}: expected an image file of up to {_MAX_IMAGE_BYTES >> 20} MiB")
        pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION)
    except (OSError, cv2.error) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
    if pixels is None:
        raise InputError(f"{path}: not an image; accepted: PNG, JPEG, TIFF, BMP")
    return pixels


def grey_copy(image: Image) -> Image:
    """In grey, with pixels of its own: a received image's may lie in memory that its sender wants back."""
    pixels = image.pixels.copy() if image.pixels.ndim == 2 else cv2.cvtColor(image.pixels, cv2.COLOR_RGB2GRAY)
    return replace(image, pixels=pixels)


def camera_matrix(focal: Array, center: Array) -> Array:
    return np.array([[focal[0], 0, center[0]], [0, focal[1], center[1]], [0, 0, 1.0]])


@dataclass(frozen=True, eq=False)
class Detection:
    """`corners` (4, 2) lie on the plane z = 1 of the camera's frame, with the distortion removed."""

    id: int
    corners: Array
    pixels: Array
    """The corners as the detector found them in the image (px)."""

    def poses(self, size: float) -> list[Array]:
        """IPPE's candidates for camera_from_marker, best fit first. A flat square has two, mirrored."""
        _, turns, shifts, _ = cv2.solvePnPGeneric(
            size * SQUARE, self.corners, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE_SQUARE
        )
        candidates = [
            transform(cv2.Rodrigues(turn)[0], shift.ravel()) for turn, shift in zip(turns, shifts, strict=True)
        ]
        return [pose for pose in candidates if np.isfinite(pose).all()]

    def misfit(self, camera_from_marker: Array, size: float) -> float:
        """The corners' root-mean-square distance from where that pose puts them (rad, near enough)."""
        points = size * SQUARE @ camera_from_marker[:3, :3].T + camera_from_marker[:3, 3]
        return float(np.sqrt(((points[:, :2] / points[:, 2:] - self.corners) ** 2).sum(1).mean()))

    def level_pose(self, size: float, camera_from_base: Array) -> Array:
        """camera_from_marker for a marker that lies level. Far steadier than IPPE's free tilt, where true."""
        rays = np.column_stack([self.corners, np.ones(4)]) @ camera_from_base
        spots = (rays[:, 0] + 1j * rays[:, 1]) / np.maximum(-rays[:, 2], 1e-6)
        square = size * (SQUARE[:, 0] + 1j * SQUARE[:, 1])
        similarity = np.vdot(square, spots) / np.vdot(square, square)
        height, turn = 1 / abs(similarity), similarity / abs(similarity)
        rotation = np.array([[turn.real, -turn.imag, 0], [turn.imag, turn.real, 0], [0, 0, 1]])
        position = height * np.array([spots.mean().real, spots.mean().imag, -1])
        return transform(camera_from_base @ rotation, camera_from_base @ position)


@dataclass(frozen=True, eq=False)
class MarkerFit:
    """The pose chosen for a detected marker that is `size` (m) wide."""

    detection: Detection
    size: float
    base_from_camera: Array
    camera_from_marker: Array
    level_misfit: float
    """px. The misfit of the best level pose, whether or not that was chosen."""

    @property
    def base_from_marker(self) -> Array:
        return self.base_from_camera @ self.camera_from_marker


def fit_marker(detection: Detection, size: float, focal: float, base_from_camera: Array) -> MarkerFit | None:
    """A marker is level unless the image rules that out. Then gravity picks one of IPPE's two poses.

    `size` is in m and `focal` in px. None if no pose fits the corners.
    """
    pose = detection.level_pose(size, base_from_camera[:3, :3].T)
    level_misfit = detection.misfit(pose, size) * focal
    if not level_misfit < _WORST_MISFIT:
        fitting = [p for p in detection.poses(size) if detection.misfit(p, size) * focal < _WORST_MISFIT]
        if not fitting:
            return None
        pose = max(fitting, key=lambda candidate: (base_from_camera @ candidate)[2, 2])
    return MarkerFit(detection, size, base_from_camera, pose, level_misfit)


class MarkerDetector:
    def __init__(self, dictionary: str) -> None:
        cv2.setNumThreads(1)
        markers = aruco_dictionary(dictionary)
        self.cells = markers.markerSize + 2
        """Along a marker's side, with its black border."""
        parameters = cv2.aruco.DetectorParameters()
        parameters.adaptiveThreshWinSizeMin = parameters.adaptiveThreshWinSizeMax = 15
        parameters.adaptiveThreshConstant = 12
        parameters.minMarkerDistanceRate = 0.04
        self._detector = cv2.aruco.ArucoDetector(markers, parameters)

    def detect(self, image: Image) -> list[Detection]:
        grey = image.pixels if image.pixels.ndim == 2 else cv2.cvtColor(image.pixels, cv2.COLOR_RGB2GRAY)
        quads, ids, _ = self._detector.detectMarkers(grey)
        matrix = camera_matrix(image.focal, image.center)
        detections = []
        for marker, quad in zip([] if ids is None else ids.ravel(), quads, strict=True):
            edges = self._edge_points(grey, quad.reshape(4, 2).astype(float))
            straight = cv2.undistortPoints(edges.reshape(-1, 1, 2), matrix, image.distortion).reshape(edges.shape)
            detections.append(Detection(int(marker), _corners(straight), quad.reshape(4, 2).astype(float)))
        return detections

    def _edge_points(self, grey: np.ndarray, quad: Array) -> Array:
        """Points (4, n, 2) where the brightness rises across each side, to a fraction of a pixel.

        Whole sides average out noise and, unlike corners, are not rounded off by blur.
        """
        sides = np.roll(quad, -1, axis=0) - quad
        lengths = np.linalg.norm(sides, axis=1, keepdims=True)
        outward = np.column_stack([sides[:, 1], -sides[:, 0]]) / lengths
        reach = float(np.clip(0.6 * lengths.min() / self.cells, 1.5, 4.0))
        offsets = np.linspace(-reach, reach, _PROFILE_SAMPLES)
        points = quad[:, None] + np.linspace(0.12, 0.88, _EDGE_SAMPLES)[:, None] * sides[:, None]
        for _ in range(2):
            probes = (points[:, :, None] + offsets[:, None] * outward[:, None, None]).astype(np.float32)
            corner = np.maximum(probes.min((0, 1, 2)).astype(int) - 1, 0)
            far = probes.max((0, 1, 2)).astype(int) + 3
            patch = grey[corner[1] : far[1], corner[0] : far[0]].astype(np.float32)
            grid = (probes - corner.astype(np.float32)).reshape(-1, _PROFILE_SAMPLES, 2)
            profile = cv2.remap(patch, grid, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            rise = np.maximum(np.diff(profile, axis=1), 0) ** 2 + 1e-6
            shift = rise @ (offsets[1:] + offsets[:-1]) / 2 / rise.sum(1)
            points = points + shift.reshape(4, -1, 1) * outward[:, None]
        return points


def _corners(edges: Array) -> Array:
    """Where the lines fitted to neighbouring sides meet."""
    centers = edges.mean(1)
    normals = np.linalg.svd(edges - centers[:, None], full_matrices=False)[2][:, 1]
    lines = np.column_stack([normals, -(normals * centers).sum(1)])
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    return crossings[:, :2] / crossings[:, 2:]
