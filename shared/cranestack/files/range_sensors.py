"""A rig's range sensor: the depth stream of its camera, or a lidar. See docs/depth.md."""

import math
from dataclasses import dataclass

import numpy as np
import pinocchio as pin

from cranestack.files.keys import Angle, Located, key
from cranestack.geometry import Array, transform

WIDEST_STRIDE = 8


@dataclass(frozen=True, kw_only=True)
class StereoDepth(Located):
    """The depth that a stereo camera measures. Its left imager is the camera, and its images are as large."""

    baseline: float = key(low=0.001, high=2, unit="m")
    """The distance between the two imagers."""
    focal: float = key(low=10, high=1e5, unit="px")
    """The focal length of the depth image, which has no distortion."""
    center: tuple[float, ...] = key(low=0, high=4096, unit="px", length=2)
    """The principal point of the depth image."""
    turn: tuple[float, ...] = key((0.0, 0.0, 0.0), low=-0.1, high=0.1, length=3, angle=Angle.DEGREES)
    """How the depth image's frame is turned in the camera's, as a rotation vector."""
    unit: float = key(0.001, low=1e-6, high=0.01, unit="m")
    """The depth that one count of a pixel stands for."""
    least_range: float = key(low=0.001, high=10, unit="m")
    """Nothing nearer gives a depth."""
    disparity_noise: float = key(0.08, low=0.001, high=5, unit="px")
    """The standard deviation of a pixel's disparity."""
    stride: int = key(2, low=1, high=WIDEST_STRIDE)
    """Only every so many rows and columns are sent."""

    def noise(self, depth: Array) -> Array:
        """The standard deviation (m) of a measured `depth` (m)."""
        return self.disparity_noise / (self.focal * self.baseline) * np.square(depth)


@dataclass(frozen=True, kw_only=True)
class Lidar(Located):
    """A lidar on the crane. Its frame has x forward, y to the left and z up."""

    parent: str
    """The URDF's link that carries it."""
    xyz: tuple[float, ...] = key(low=-50, high=50, unit="m", length=3)
    """Its origin in that link's frame."""
    rpy: tuple[float, ...] = key((0.0, 0.0, 0.0), low=-math.pi, high=math.pi, length=3, angle=Angle.DEGREES)
    """Its roll, pitch and yaw in that link's frame, as in a URDF. A positive pitch looks down."""
    field_of_view: tuple[float, ...] = key(low=0.01, high=math.tau, length=2, angle=Angle.DEGREES)
    """How wide and how high it sees, about its x axis."""
    columns: int = key(low=16, high=4096)
    """The number of rays in a line."""
    lines: int = key(low=4, high=1024)
    """The number of lines in a scan."""
    least_range: float = key(0.1, low=0.001, high=10, unit="m")
    """Nothing nearer gives a return."""
    reach: float = key(70.0, low=0.1, high=1000, unit="m")
    """Nothing further gives a return."""
    range_noise: float = key(0.005, low=1e-5, high=1, unit="m")
    """The standard deviation of a range."""
    trail: float = key(0.3, low=0, high=5, unit="m")
    """A ray that grazes an edge can give a false return up to so far behind it."""

    @property
    def parent_from_lidar(self) -> Array:
        """The transform, (4, 4), from the lidar's frame to that of its link."""
        return transform(pin.rpy.rpyToMatrix(*self.rpy), self.xyz)

    def noise(self, ranges: Array) -> Array:
        """The standard deviation (m) of measured `ranges` (m)."""
        return np.full_like(ranges, self.range_noise)
