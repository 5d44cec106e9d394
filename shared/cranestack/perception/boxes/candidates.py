"""Supposed boxes, held as arrays so that many are fitted and judged at once."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cranestack.geometry import Array, transform
from cranestack.perception.boxes.scan import Rays, Scan
from cranestack.perception.boxes.shapes import PlacedBox, middle_edge

SURROUNDINGS = 0.4
"""A box is judged by the rays that pass within this share of its middle edge."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """n supposed boxes in the sensor's frame.

    Attributes:
        size: (n, 3) in m, as listed.
        rotation: (n, 3, 3). The columns are each box's axes.
        center: (n, 3) in m.
        half: (n, 3) in m, half of the edges as they have been measured.
        swell: (n,) in m, how far the sensor moves each outline outwards.
        noise: (n,) in m, the standard deviation of the ranges. It is 0 until it has been measured.
        rays: (n,) objects, the `Rays` about each box.
    """

    size: Array
    rotation: Array
    center: Array
    half: Array
    swell: Array
    noise: Array
    rays: Array

    @staticmethod
    def at(size: Array, rotation: Array, center: Array, rays: Sequence[Rays]) -> "Candidates":
        """Boxes that have not been fitted yet."""
        count = len(size)
        return Candidates(size, rotation, center, size / 2, np.zeros(count), np.zeros(count), _objects(rays))

    @staticmethod
    def of(boxes: Sequence[PlacedBox], scan: Scan, most: int) -> "Candidates":
        """The given `boxes`, each with up to `most` rays about it."""
        sizes = np.array([box.size for box in boxes], float).reshape(-1, 3)
        transforms = np.array([box.sensor_from_box for box in boxes], float).reshape(-1, 4, 4)
        rays = [scan.towards(box.corners(SURROUNDINGS * float(middle_edge(box.size))), most) for box in boxes]
        return Candidates.at(sizes, transforms[:, :3, :3], transforms[:, :3, 3], rays)

    @staticmethod
    def joined(parts: Sequence["Candidates"]) -> "Candidates":
        """All boxes of one or more `parts`."""
        return Candidates(*map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))

    def _arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, chosen: Array | slice | list[int]) -> "Candidates":
        return Candidates(*(values[chosen] for values in self._arrays()))

    @cached_property
    def scale(self) -> Array:
        """(n,) in m, the middle edges."""
        return middle_edge(self.size)

    @cached_property
    def distance(self) -> Array:
        """(n,) in m, from the sensor to each box. It is never 0, even for a box about the sensor."""
        return np.maximum(np.linalg.norm(self.center, axis=1), self.scale / 2)

    @cached_property
    def spacing(self) -> Array:
        """(n,) in m, how far apart the rays are at each box."""
        return np.array([rays.spacing for rays in self.rays]) * self.distance

    @cached_property
    def sensor(self) -> Array:
        """(n, 3) in m, where the sensor is in each box's frame."""
        return -self.in_own_axes(self.center)

    def in_own_axes(self, vectors: Array) -> Array:
        """One vector (3,), or one for each box (n, 3), along each box's axes."""
        return (vectors[..., None, :] @ self.rotation)[:, 0]

    def placed(self, index: int) -> PlacedBox:
        """One of them, with its listed size."""
        return PlacedBox(self.size[index], transform(self.rotation[index], self.center[index]))

    def with_rays(self, scan: Scan, most: int) -> "Candidates":
        """The same boxes, each with up to `most` rays about where it is now."""
        margins = SURROUNDINGS * self.scale
        rays = [scan.towards(self.placed(index).corners(margin), most) for index, margin in enumerate(margins)]
        return dataclasses.replace(self, rays=_objects(rays))


def _objects(rays: Sequence[Rays]) -> Array:
    return np.fromiter(rays, object, len(rays))
