"""The site map in the running graph: from each view of the range sensor to a `SiteMap`."""

import numpy as np

from cranestack import spline
from cranestack.files.task import Task
from cranestack.geometry import UP, XYZ, Array, Z
from cranestack.mapping.extent import extent_of
from cranestack.mapping.occupancy import Rays
from cranestack.mapping.sight import load_radius, stopping_distance
from cranestack.mapping.site_map import SiteMapper
from cranestack.messages import NO_BLOCK, Job, Path, SiteMap, Tracking, World
from cranestack.model.machine import Machine
from cranestack.perception.range_views import RangeView
from cranestack.planning.known_boxes import known_boxes
from cranestack.planning.tool import ToolShape

_NOISE_BOUND = 3.0
"""In standard deviations."""
_BEARING_ERROR = 0.01
"""rad. By so much a sensor's mount, the joints and the swing may misplace a return."""
_COARSEST_NOISE = 0.7
"""Cells. A return that is noisier than this shows free space, but places nothing."""
_NO_MOVE = -1
_NEVER = -1.0
"""A time (s) before every stamp."""


class MappingService:
    """Set `world`, `job`, `path` and `tracking` as they come, and hand each view to `see`."""

    def __init__(self, task: Task, machine: Machine) -> None:
        self._task = task
        extent = extent_of(task, machine.grip_pose(machine.home), ToolShape(machine).radius)
        self.cell = extent.cell
        self._mapper = SiteMapper(extent, task.rig.map_ceiling)
        self._load_radius = load_radius(task)
        self._floor = task.rig.floor
        self._stamp = _NEVER
        self.world = World(self._stamp, (), ())
        self.job: Job | None = None
        self.path: Path | None = None
        self.tracking: Tracking | None = None

    def see(self, view: RangeView) -> None:
        site = self._task.on_site(self.world.base_from_site)
        blocks = known_boxes(site, self.world, skip=(self.job.held if self.job else NO_BLOCK,))
        self._floor = site.rig.floor
        self._stamp = view.stamp
        self._mapper.add(self._rays(view), self._floor, site.obstacles, blocks)

    def site_map(self, trouble: str) -> SiteMap:
        """The map as it stands. Before the first view, all of it is unseen."""
        mapper = self._mapper
        way = self._way_ahead()
        move = _NO_MOVE if way is None or self.path is None else self.path.move
        sight = 0.0 if way is None else mapper.sight(way, self._load_radius)
        return SiteMap(self._stamp, mapper.solid, mapper.unseen, self._floor, move, sight, trouble)

    def _rays(self, view: RangeView) -> Rays:
        ranges = np.linalg.norm(view.points, axis=1)
        noise = view.noise(ranges if view.image is None else view.points[:, 2])
        slack = _NOISE_BOUND * noise + _BEARING_ERROR * ranges + self.cell / 2
        places_nothing = view.is_own | (noise > _COARSEST_NOISE * self.cell)
        return Rays(view.base_from_sensor[:3, 3], view.in_base, slack, places_nothing)

    def _way_ahead(self) -> Array | None:
        """Where the load's underside goes from the reference on, as far as a stop from the top speed would take."""
        path = self.path
        tracking = self.tracking
        if path is None or tracking is None or path.reason or path.move != tracking.move:
            return None
        rig = self._task.rig
        poses = spline.resample(path.control_points, self.cell, rig.planner.yaw_radius).poses
        ahead = poses[np.linalg.norm(poses[:, XYZ] - tracking.reference[XYZ], axis=1).argmin() :]
        within_a_stop = ahead[spline.travel(ahead) <= stopping_distance(rig, rig.mpc.speed)]
        return (within_a_stop - UP * rig.blocks.size[Z] / 2)[:, XYZ]
