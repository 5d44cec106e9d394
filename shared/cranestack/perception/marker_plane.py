"""An image, resampled onto the plane of one marker."""

import cv2
import numpy as np

from cranestack.geometry import Array
from cranestack.messages import Image


def camera_matrix(focal: Array, center: Array) -> Array:
    """The intrinsic matrix K (3, 3), from the focal lengths and the principal point, each (x, y) in px."""
    return np.array([[focal[0], 0, center[0]], [0, focal[1], center[1]], [0, 0, 1.0]])


class MarkerPlane:
    """Shows a marker and what surrounds it as if from straight above, so that edges can be measured in its frame.

    Positions are in the marker's frame, in the homography's unit. An `axis` is 0 for x and 1 for y.
    """

    def __init__(self, grey: Image, camera_from_plane: Array) -> None:
        """`camera_from_plane` (3, 3) is the homography from (x, y, 1) to a ray in the camera's frame."""
        self._grey = grey
        self._camera_from_plane = camera_from_plane
        self._camera_matrix = camera_matrix(grey.focal, grey.center)

    def pixel_size(self, axis: int) -> float:
        """How far a line across `axis` must move along it to move by one pixel, at the marker's centre."""
        center = self._camera_from_plane[:, 2]
        directions = self._camera_from_plane[:, :2]
        # The Jacobian (2, 2) of the projection onto z = 1.
        image_from_plane = (directions[:2] - np.outer(center[:2] / center[2], directions[2])) / center[2]
        plane_from_pixels = np.linalg.inv(self._grey.focal[:, None] * image_from_plane)
        return float(np.linalg.norm(plane_from_pixels[axis]))

    def sample(self, axis: int, along: Array, across: Array) -> Array:
        """Grey levels (len(across), len(along)) on a grid, NaN outside the image.

        `along` holds evenly spaced positions on `axis`, and `across` likewise on the other one.
        """
        plane_from_grid = np.eye(3)
        other_axis = 1 - axis
        plane_from_grid[axis] = [along[1] - along[0], 0, along[0]]
        plane_from_grid[other_axis] = [0, across[1] - across[0], across[0]]
        grid_from_camera = np.linalg.inv(self._camera_from_plane @ plane_from_grid)
        grey = self._grey
        # The grid is the image of a virtual camera, so OpenCV's rectification finds each of its points in ours.
        columns, rows = cv2.initUndistortRectifyMap(
            self._camera_matrix,
            grey.distortion,
            grid_from_camera,
            np.eye(3),
            (len(along), len(across)),
            cv2.CV_32FC1,
        )
        height, width = grey.pixels.shape
        inside = (columns >= 0) & (columns <= width - 1) & (rows >= 0) & (rows <= height - 1)
        return np.where(inside, cv2.remap(grey.pixels, columns, rows, cv2.INTER_LINEAR), np.nan)
