"""A small ray caster that makes depth images, grey images and lidar sweeps of boxes and cans on a floor.

It shares no code with the simulator or with the box finder. The world's z is up, and the floor is at z = 0.
"""

import itertools
import math
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from cranestack.perception.boxes import Hints, Picture, PlacedBox, Scan

BLOCK = np.array([0.08, 0.04, 0.04])
CONCRETE = np.array([0.9, 0.6, 0.6])
WIDTH, HEIGHT = 848, 480
FOCAL = np.array([421.6, 421.6])
CENTER = np.array([423.5, 239.5])
DISPARITY_AT_ONE_METRE = 7.59
LIGHT = np.array([0.3, 0.2, 0.93])
FLOOR = -1


class Solid(NamedTuple):
    """A box, or an upright can that is as wide as the box is long."""

    size: np.ndarray
    world_from_solid: np.ndarray
    shade: float = 190.0
    is_can: bool = False
    is_own: bool = False


def pose(position, rotation):
    matrix = np.eye(4)
    matrix[:3, :3] = rotation
    matrix[:3, 3] = position
    return matrix


def standing(size, x=0.0, y=0.0, yaw=0.0, base=0.0, **keys):
    rotation = Rotation.from_euler("z", yaw).as_matrix()
    return Solid(np.array(size, float), pose([x, y, base + size[2] / 2], rotation), **keys)


def pallet(size, along, across, yaw=0.0, gap=0.0, base=0.0):
    """Boxes in rows about the origin: so many `along` their length, and so many `across`."""
    steps = itertools.product(np.arange(along) - (along - 1) / 2, np.arange(across) - (across - 1) / 2)
    turn = Rotation.from_euler("z", yaw).as_matrix()[:2, :2]
    return [standing(size, *turn @ (step * (size[:2] + gap)), yaw, base) for step in steps]


def studs(block):
    """The six studs on top of a concrete block."""
    spots = itertools.product((-0.3, 0, 0.3), (-0.15, 0.15))
    tops = [block.world_from_solid @ pose([x, y, block.size[2] / 2 + 0.025], np.eye(3)) for x, y in spots]
    return [Solid(np.array([0.13, 0.13, 0.05]), top) for top in tops]


def looking(position, target, roll=0.0):
    """`world_from_sensor` of a sensor whose z axis points at `target`."""
    forward = np.subtract(target, position) / math.dist(target, position)
    right = np.cross(forward, [0, 1, 0] if abs(forward[2]) > 0.9 else [0, 0, 1])
    right /= np.linalg.norm(right)
    rotation = np.column_stack([right, np.cross(forward, right), forward])
    return pose(position, rotation @ Rotation.from_euler("z", roll).as_matrix())


def _hit(solid, origin, directions):
    """The rays' parameters at which they enter the solid (inf for a miss), and the world's normals there."""
    rotation = solid.world_from_solid[:3, :3]
    start = (origin - solid.world_from_solid[:3, 3]) @ rotation
    along = directions @ rotation + 1e-15
    ends = (np.array([-0.5, 0.5])[:, None, None] * solid.size - start) / along
    enter, leave = ends.min(0), ends.max(0)
    if solid.is_can:
        a = (along[:, :2] ** 2).sum(1)
        b = along[:, :2] @ start[:2]
        discriminant = b**2 - a * (start[:2] @ start[:2] - solid.size[0] ** 2 / 4)
        root = np.sqrt(np.abs(discriminant)) * np.sign(discriminant)
        enter[:, :2], leave[:, :2] = ((-b - root) / a)[:, None], ((-b + root) / a)[:, None]
    first = enter.max(1)
    normals = (-np.sign(along) * np.eye(3)[enter.argmax(1)]) @ rotation.T
    return np.where((first < leave.min(1)) & (first > 0), first, np.inf), normals


def cast(solids, world_from_sensor, directions):
    """For rays (n, 3) in the sensor's frame: the parameter of each hit, the index of what it hit, and its shade."""
    origin = world_from_sensor[:3, 3]
    directions = directions @ world_from_sensor[:3, :3].T
    units = directions / np.sqrt(np.einsum("ij,ij->i", directions, directions))[:, None]
    reach = np.where(directions[:, 2] < 0, -origin[2] / np.minimum(directions[:, 2], -1e-12), np.inf)
    hit = np.full(len(reach), FLOOR)
    shade = np.full(len(reach), 90.0)
    for index, solid in enumerate(solids):
        to_solid = solid.world_from_solid[:3, 3] - origin
        near = np.flatnonzero(units @ to_solid > math.sqrt(max(to_solid @ to_solid - solid.size @ solid.size / 4, 0)))
        distance, normals = _hit(solid, origin, directions[near])
        is_first = distance < reach[near]
        rays = near[is_first]
        reach[rays], hit[rays] = distance[is_first], index
        shade[rays] = solid.shade * (0.65 + 0.35 * normals[is_first] @ LIGHT)
    return reach, hit, shade


def _pixel_rays(columns, rows, focal=FOCAL, center=CENTER):
    x, y = np.meshgrid((columns - center[0]) / focal[0], (rows - center[1]) / focal[1])
    return np.column_stack([x.ravel(), y.ravel(), np.ones(x.size)])


def _own(solids, hit):
    return np.array([solid.is_own for solid in solids] + [False])[hit]


def depth_image(solids, world_from_sensor, rng, flying=0.3):
    """The depth (m) that a D405 would give, with noise, shadows and flying pixels, and the mask of own returns."""
    depth, hit, _ = cast(solids, world_from_sensor, _pixel_rays(np.arange(WIDTH), np.arange(HEIGHT)))
    disparity = (DISPARITY_AT_ONE_METRE / depth).reshape(HEIGHT, WIDTH)
    in_right_image = np.arange(WIDTH) - disparity
    leftmost_after = np.minimum.accumulate(in_right_image[:, ::-1], axis=1)[:, ::-1]
    is_blind = (in_right_image < 0) | (in_right_image > leftmost_after + 0.5) | (disparity < 0.5)
    near, far = cv2.dilate(disparity, np.ones((3, 3))), cv2.erode(disparity, np.ones((3, 3)))
    flies = (near - far > 1) & (rng.random(disparity.shape) < flying)
    disparity[flies] = rng.uniform(far[flies], near[flies])
    noise = cv2.GaussianBlur(rng.standard_normal(disparity.shape), (0, 0), 2)
    disparity = np.round((disparity + 0.08 * noise / noise.std()) * 32) / 32
    depth = np.where(is_blind, 0, DISPARITY_AT_ONE_METRE / np.maximum(disparity, 0.1))
    return depth, _own(solids, hit).reshape(HEIGHT, WIDTH)


def depth_scan(solids, world_from_sensor, rng, **keys):
    depth, own = depth_image(solids, world_from_sensor, rng, **keys)
    return Scan.from_depth(depth, FOCAL, CENTER, own)


def grey_picture(solids, world_from_sensor, rng):
    """The picture of a camera with a lens and a pose of its own. Four rays make each pixel."""
    focal, center, distortion = np.array([434.1, 433.1]), np.array([321.6, 205.3]), np.array([-0.05, 0.05, 0, 0, 0])
    camera_from_sensor = pose([0.001, 0, 0], Rotation.from_rotvec([0.003, 0.004, 0]).as_matrix())
    rays = _pixel_rays(np.arange(1280) / 2 - 0.25, np.arange(800) / 2 - 0.25, focal, center)
    distorted = rays[:, :2].copy()
    for _ in range(3):
        squared_radius = (rays[:, 0] ** 2 + rays[:, 1] ** 2)[:, None]
        rays[:, :2] = distorted / (1 + squared_radius * (distortion[0] + distortion[1] * squared_radius))
    shade = cast(solids, world_from_sensor @ np.linalg.inv(camera_from_sensor), rays)[2]
    grey = cv2.GaussianBlur(cv2.resize(shade.reshape(800, 1280), (640, 400), interpolation=cv2.INTER_AREA), (0, 0), 0.8)
    pixels = np.clip(grey + rng.normal(0, 2, grey.shape), 0, 255).round().astype(np.uint8)
    return Picture(pixels, focal, center, distortion, camera_from_sensor)


def lidar_points(solids, world_from_sensor, rng):
    """A shuffled sweep with 0.13 by 0.35 degrees between rays, 5 mm of noise, and false points behind edges."""
    azimuth, elevation = np.radians(np.meshgrid(np.arange(-30, 30, 0.13), np.arange(-25, 25, 0.35)))
    rays = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation), np.cos(azimuth) * np.cos(elevation)], -1)
    ranges = cast(solids, world_from_sensor, rays.reshape(-1, 3))[0].reshape(azimuth.shape)
    ranges[ranges > 70] = np.nan
    step = np.fmax(np.roll(ranges, 1, axis=1), np.roll(ranges, -1, axis=1)) - ranges
    trails = (step > 0.1) & (rng.random(ranges.shape) < 0.5)
    ranges += trails * rng.random(ranges.shape) * np.fmin(step, 0.3) + rng.normal(0, 0.005, ranges.shape)
    return rng.permutation((rays * ranges[..., None]).reshape(-1, 3))


def level(world_from_sensor, **keys):
    return Hints(up=world_from_sensor[2, :3], level=True, **keys)


def seen_from(world_from_sensor, solid, size=None):
    return PlacedBox(solid.size if size is None else size, np.linalg.inv(world_from_sensor) @ solid.world_from_solid)


def pose_error(found, true):
    """The shift (m) and the rotation vector (rad) from the `true` box to the nearest look-alike of the `found` one.

    Edges within 5 % of each other count as equal.
    """
    turns = Rotation.create_group("O").as_matrix()
    alike = turns[(np.abs(np.abs(turns) @ found.size / found.size - 1) < 0.05).all(1)]
    errors = Rotation.from_matrix(found.sensor_from_box[:3, :3] @ alike @ true.sensor_from_box[:3, :3].T)
    shift = found.sensor_from_box[:3, 3] - true.sensor_from_box[:3, 3]
    return shift, errors[int(errors.magnitude().argmin())].as_rotvec()
