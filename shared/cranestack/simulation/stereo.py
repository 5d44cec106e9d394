"""The simulated depth of a passive stereo camera such as the D405, made from the camera's own rendering.

It works in disparity (px of the whole image), in which such a camera's errors are even.
"""

import cv2
import numpy as np
import pinocchio as pin
from numpy.typing import NDArray

from cranestack.files.range_sensors import StereoDepth
from cranestack.files.rig import Rig
from cranestack.geometry import Array, quaternion_from_rotation
from cranestack.messages import Depth
from cranestack.simulation.imperfections import depth_scale, sensor_quality, true_lens
from cranestack.simulation.randomness import RandomStream

Picture = NDArray[np.float32]

_DISPARITY_STEPS = 32
"""In each pixel."""
_NOISE_BLUR = 2.0
"""px of the whole image. Neighbours share their errors, since their matching windows overlap."""
_EDGE_BLUR = 1.5
"""px of the whole image. So wide is the band in which an edge's pixels may lie between near and far."""
_FLYING_SHARE = 0.4
"""So many of the pixels in that band do."""
_GRAZING_SLOPE = 5.7
"""The tangent of 80 degrees. A face that is turned further from the camera gives no depth."""
_GRAZING_WIDTH = 3
"""px. A steep slope that is narrower is an edge, and not a face."""
_HOLE_GRID = 4
"""px. Holes are worked out on a grid so coarse."""
_HOLE_WAVES = 6
_HOLE_WAVELENGTH = 2.0
"""In baselines. Plain patches lie on the surfaces where so many waves of about this length add up."""
_HOLE_LEVEL = 1.9
"""In standard deviations of their sum, which leaves about 3 % of a surface without depth."""
_HOLE_FLICKER = 0.3
"""Likewise. The rim of a hole changes from frame to frame."""
_LARGEST_COUNT = np.iinfo(np.uint16).max


class SimulatedStereo:
    """Turns a perfect rendering into the depth image that the rig's camera would send.

    Attributes:
        rays: The true direction of each depth pixel in the camera's frame, as x/z and y/z, (rows, columns, 2).
    """

    def __init__(self, rig: Rig, stereo: StereoDepth, seed: int) -> None:
        camera = rig.camera
        self._camera = camera
        self._stereo = stereo
        self._camera_from_depth = pin.exp3(np.array(stereo.turn))

        # Depth and colour come from one imager, so they share its errors.
        true_focal, true_center = true_lens(rig, seed)
        focal = stereo.focal * true_focal / camera.focal
        center = stereo.center + (true_center - camera.center) * stereo.focal / camera.focal
        columns, rows = (np.arange(0, size, stereo.stride) for size in (camera.width, camera.height))
        in_depth_frame = (np.dstack(np.meshgrid(columns, rows)) - center) / focal
        directions = np.dstack([in_depth_frame, np.ones(in_depth_frame.shape[:2])]) @ self._camera_from_depth.T
        self.rays = directions[..., :2] / directions[..., 2:]
        self._disparity_gain = (stereo.focal * stereo.baseline * directions[..., 2]).astype(np.float32)
        self._columns = columns.astype(np.float32)
        self._count_gain = stereo.focal * stereo.baseline * depth_scale(rig.plant, seed) / stereo.unit

        # Fresh noise for each frame would cost more than all the rest, so each takes a random part of these.
        self._rng = RandomStream.DEPTH_NOISE.generator(seed)
        draws = self._rng.standard_normal((2 * len(rows), 2 * len(columns)), np.float32)
        blurred = cv2.GaussianBlur(draws, (0, 0), _NOISE_BLUR / stereo.stride)
        noise = stereo.disparity_noise * sensor_quality(rig.plant, seed).noise
        self._noise = blurred * np.float32(noise / blurred.std())
        self._flying = (self._rng.random(draws.shape) < _FLYING_SHARE).astype(np.uint8)
        self._waves = self._rng.standard_normal((3, _HOLE_WAVES)) * np.pi / (_HOLE_WAVELENGTH * stereo.baseline)
        self._phases = self._rng.uniform(0, 2 * np.pi, _HOLE_WAVES)

    def measure(self, stamp: float, inverse_depth: Picture, base_from_camera: Array) -> Depth:
        """The depth image, given one over the true depth (1/m) along each of the `rays`, in the camera's frame."""
        stereo = self._stereo
        disparity = inverse_depth * self._disparity_gain
        is_lost = self._is_hidden_from_the_right(disparity) | self._is_grazing(disparity)
        is_lost |= self._is_plain(inverse_depth, base_from_camera)

        mixed = cv2.GaussianBlur(disparity, (0, 0), _EDGE_BLUR / stereo.stride, borderType=cv2.BORDER_REPLICATE)
        cv2.copyTo(mixed, self._random_part(self._flying), disparity)
        disparity += self._random_part(self._noise)
        steps = np.rint(disparity * _DISPARITY_STEPS)
        counts = np.rint(np.float32(self._count_gain * _DISPARITY_STEPS) / np.maximum(steps, 1))
        is_lost |= (counts > _LARGEST_COUNT) | (counts < stereo.least_range / stereo.unit)
        counts[is_lost] = 0
        return Depth(
            stamp,
            pixels=counts.astype(np.uint16),
            unit=stereo.unit,
            focal=np.full(2, stereo.focal / stereo.stride),
            center=np.array(stereo.center) / stereo.stride,
            position=np.zeros(3),
            quaternion=quaternion_from_rotation(self._camera_from_depth),
            camera_focal=np.array(self._camera.focal),
            camera_center=np.array(self._camera.center),
        )

    def _is_hidden_from_the_right(self, disparity: Picture) -> NDArray[np.bool_]:
        """The right imager misses the image's left edge, and a strip to the left of each thing that stands out."""
        column_in_right = self._columns - disparity
        leftmost_from_here_on = np.minimum.accumulate(column_in_right[:, ::-1], axis=1)[:, ::-1]
        return (column_in_right < 0) | (column_in_right > leftmost_from_here_on)

    def _is_grazing(self, disparity: Picture) -> NDArray[np.bool_]:
        per_unit_ray = self._stereo.focal / self._stereo.stride / 2
        along_x = cv2.Sobel(disparity, cv2.CV_32F, 1, 0, ksize=1, scale=per_unit_ray)
        along_y = cv2.Sobel(disparity, cv2.CV_32F, 0, 1, ksize=1, scale=per_unit_ray)
        is_steep = cv2.magnitude(along_x, along_y) > _GRAZING_SLOPE * disparity
        window = np.ones((_GRAZING_WIDTH + 1,) * 2, np.uint8)
        return cv2.erode(is_steep.view(np.uint8), window).astype(bool)

    def _is_plain(self, inverse_depth: Picture, base_from_camera: Array) -> NDArray[np.bool_]:
        """Without a projector, a patch that lacks texture has no depth. The patches stay where they are on the site."""
        coarse = np.s_[::_HOLE_GRID, ::_HOLE_GRID]
        depth = 1 / inverse_depth[coarse][..., None]
        in_camera = np.dstack([self.rays[coarse] * depth, depth])
        phases = in_camera @ (base_from_camera[:3, :3].T @ self._waves) + base_from_camera[:3, 3] @ self._waves
        level = np.sin((phases + self._phases).astype(np.float32)).sum(2) / np.float32(np.sqrt(_HOLE_WAVES / 2))
        level += _HOLE_FLICKER * self._rng.standard_normal(level.shape, np.float32)
        rows, columns = inverse_depth.shape
        return cv2.resize(level, (columns, rows)) > _HOLE_LEVEL

    def _random_part(self, field: np.ndarray) -> np.ndarray:
        rows, columns = self._disparity_gain.shape
        top, left = self._rng.integers((rows, columns))
        return field[top : top + rows, left : left + columns]
