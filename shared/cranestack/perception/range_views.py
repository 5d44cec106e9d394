"""From a depth image or a scan to returns that are placed on the site, by the joints at the time of exposure."""

import dataclasses
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from cranestack.files.calibration import CameraMount
from cranestack.files.task import Task
from cranestack.geometry import XYZ, YAW, Array, rotation_about_z, rotation_from_quaternion, transform
from cranestack.messages import NO_BLOCK, Depth, GripperState, Job, JointState, PassiveState, Scan
from cranestack.model.machine import Machine
from cranestack.perception.camera_kinematics import CameraKinematics
from cranestack.perception.depth_scale import DepthScale
from cranestack.perception.own_body import Mask, OwnBody, Points, Solid, returns_on
from cranestack.perception.range_health import LONGEST_SILENCE, RangeHealth

_MARGIN_SHARE = 0.5
"""Returns within this share of the planner's clearance from the crane, plus their noise, are the crane."""
_NOISE_BOUND = 3.0
"""In standard deviations."""
_FLYING_PIXELS = 2
"""So many pixels of a depth image beside the crane's outline may lie anywhere between it and what is behind."""
_FINGER_DELAY = 0.1
"""s. The fingers may have been at any width that was reported within so long of an exposure."""
_FINGER_STATES = 50
_MAX_WAITING = 8


class DepthImage(NamedTuple):
    """`depth` (rows, columns) is in m along the optical axis, and 0 where there is no return.

    `focal` and `center` (px) are those of a pinhole, corrected by the calibration.
    """

    depth: NDArray[np.float32]
    focal: Array
    center: Array


@dataclass(frozen=True, eq=False)
class RangeView:
    """What a sound range sensor saw at one moment. Transforms are (4, 4).

    Attributes:
        stamp: The time of exposure (s).
        base_from_sensor: A depth camera's frame has z forward and y down, and a lidar's has x forward and z up.
        points: The returns in the sensor's frame. Those of an image are its pixels that are not 0, row by row.
        in_base: The same returns in the base frame.
        is_crane: Which returns are on the links or the fingers, or are false ones that trail behind their edges.
        is_load: Likewise for the held block. A return may be in both.
        noise: Gives the standard deviation (m) of returns at these ranges (m), or for an image at these depths.
        image: None for a scan.
        base_from_grip: Where the gripper was.
    """

    stamp: float
    base_from_sensor: Array
    points: Points
    in_base: Points
    is_crane: Mask
    is_load: Mask
    noise: Callable[[Array], Array]
    image: DepthImage | None
    base_from_grip: Array

    @property
    def is_own(self) -> Mask:
        """Which returns are the crane or its load, and so no part of the site."""
        return self.is_crane | self.is_load


class RangeViews:
    """Makes a `RangeView` of each sound message of the rig's range sensor, once the joints at its stamp are known.

    Hand it every message with the `add` methods, collect the views from `ready`, and ask `trouble` before relying
    on them. `report` gets a sentence for the log the first time that something is ignored. With a `stride`, only
    every so many rows and columns of an image are kept, or every so many returns of a scan.

    Attributes:
        kinematics: The joints' recent past, and the colour camera's place.
        scale: The correction of a depth camera's scale, which the views already have.
    """

    def __init__(
        self, task: Task, machine: Machine, hand_eye: CameraMount, report: Callable[[str], None], stride: int = 1
    ) -> None:
        sensor = task.rig.range_sensor
        assert sensor is not None
        self._task = task
        self._machine = machine
        self._hand_eye = hand_eye
        self._stride = stride
        self._noise = sensor.noise
        self._body = OwnBody(machine)
        self._health = RangeHealth(task.rig)
        self._waiting: deque[Depth | Scan] = deque(maxlen=_MAX_WAITING)
        self._fingers: deque[GripperState] = deque(maxlen=_FINGER_STATES)
        self._load: Solid | None = None
        self._lacks_joints = False
        self.kinematics = CameraKinematics(machine, hand_eye, report)
        self.scale = DepthScale(task)

    def add(self, message: Depth | Scan, now: float) -> None:
        """Takes a message that arrives at the time `now` (s). One that shows a fault of the sensor gives no view."""
        if not self._health.accepts(message, now):
            return
        time_offset = self._hand_eye.time_offset if isinstance(message, Depth) else 0.0
        self._waiting.append(dataclasses.replace(message, stamp=message.stamp + time_offset))
        if message.stamp - self._waiting[0].stamp > LONGEST_SILENCE:
            self._lacks_joints = True

    def add_joints(self, state: JointState) -> None:
        self.kinematics.arm.add(state.stamp, state.position)

    def add_passive(self, state: PassiveState) -> None:
        self.kinematics.add_passive(state)

    def add_gripper(self, state: GripperState) -> None:
        self._fingers.append(state)

    def add_job(self, job: Job) -> None:
        """Notes which block is held, and how."""
        self._load = None
        if job.held != NO_BLOCK:
            grip_from_block = transform(rotation_about_z(job.held_offset[YAW]), job.held_offset[XYZ])
            self._load = Solid(grip_from_block, np.array(self._task.blocks[job.held].size) / 2)

    def set_site(self, base_from_site: Array) -> None:
        """Takes the pose of the site, as `World` has it. The depth's scale is measured against that site's floor."""
        self.scale.site = self._task.on_site(base_from_site)

    def trouble(self, now: float) -> str:
        """Why there are no views at the time `now` (s), such as "the lidar is silent". Empty while all is well."""
        lack = "the joints' positions are not known for the range sensor's data" if self._lacks_joints else ""
        return self._health.trouble(now) or lack

    def ready(self, newest_only: bool = False) -> list[RangeView]:
        """The views whose exposure time the joint states have reached, oldest first. A slow user asks for one."""
        arm = self.kinematics.arm
        passive = self.kinematics.passive
        due = []
        while self._waiting and arm.reaches(self._waiting[0].stamp) and passive.reaches(self._waiting[0].stamp):
            due.append(self._waiting.popleft())
        views = []
        for message in due[-1:] if newest_only else due:
            actuated = arm.at(message.stamp)
            swing = passive.at(message.stamp)
            joints = None if actuated is None or swing is None else self._machine.join(actuated, swing)
            self._lacks_joints = joints is None or not np.isfinite(joints).all()
            if joints is not None and not self._lacks_joints:
                views.append(self._view(message, joints))
        return views

    def _view(self, message: Depth | Scan, joints: Array) -> RangeView:
        machine = self._machine
        lidar = self._task.rig.lidar
        image = None
        if isinstance(message, Depth):
            base_from_camera = self.kinematics.base_from_camera(message.stamp)
            camera_from_depth = transform(rotation_from_quaternion(message.quaternion), message.position)
            base_from_sensor = base_from_camera @ camera_from_depth
            image, points = self._unproject(message, base_from_sensor)
        else:
            assert lidar is not None
            base_from_sensor = machine.base_from_frame(joints, machine.frame(lidar.parent)) @ lidar.parent_from_lidar
            points = message.points[:: self._stride]
            squared_ranges = np.einsum("ij,ij->i", points, points)
            is_return = np.isfinite(squared_ranges) & (squared_ranges > 0)
            if not is_return.all():
                points = points[is_return]

        origin = base_from_sensor[:3, 3]
        # Made as (3, n), so that each coordinate lies together in memory.
        in_base = (base_from_sensor[:3, :3].astype(np.float32) @ points.T + origin.astype(np.float32)[:, None]).T
        base_from_grip = machine.base_from_frame(joints, machine.grip_frame)
        noise_at_grip = float(self._noise(np.array(np.linalg.norm(base_from_grip[:3, 3] - origin))))
        margin = _MARGIN_SHARE * self._task.rig.planner.clearance + _NOISE_BOUND * noise_at_grip
        crane = self._body.solids(joints, *self._finger_widths(message.stamp))
        load = [] if self._load is None else [self._load.moved(base_from_grip)]
        trail = lidar.trail if lidar else 0.0
        is_crane, is_load = (
            self._with_flying_pixels(returns_on(solids, in_base, origin, margin, trail), image)
            for solids in (crane, load)
        )
        return RangeView(
            message.stamp, base_from_sensor, points, in_base, is_crane, is_load, self._noise, image, base_from_grip
        )

    def _unproject(self, message: Depth, base_from_sensor: Array) -> tuple[DepthImage, Points]:
        focal = message.focal
        center = message.center
        lens = self._hand_eye.lens
        if lens is not None:
            # Depth and colour come from one imager, so what the calibration found for one holds for the other.
            center = center + (lens.center - message.camera_center) * focal / message.camera_focal
            focal = focal * lens.focal / message.camera_focal
        stride = self._stride
        focal = focal / stride
        center = center / stride
        depth = message.pixels[::stride, ::stride] * np.float32(message.unit)
        rows, columns = depth.shape
        right = ((np.arange(columns) - center[0]) / focal[0]).astype(np.float32)
        down = ((np.arange(rows) - center[1]) / focal[1]).astype(np.float32)
        has_return = depth > 0
        coordinates = np.array([(depth * right)[has_return], (depth * down[:, None])[has_return], depth[has_return]])
        self.scale.learn(coordinates.T, base_from_sensor)
        factor = np.float32(self.scale.factor)
        return DepthImage(depth * factor, focal, center), (coordinates * factor).T

    def _finger_widths(self, stamp: float) -> tuple[float, float]:
        """The least and the most (m) that the fingers were open. While the gripper is silent, that is all they can."""
        widths = [state.width for state in self._fingers if abs(state.stamp - stamp) < _FINGER_DELAY]
        return (min(widths), max(widths)) if widths else (0.0, self._task.rig.gripper.stroke)

    def _with_flying_pixels(self, mask: Mask, image: DepthImage | None) -> Mask:
        if image is None or not mask.any():
            return mask
        has_return = image.depth > 0
        picture = np.zeros(has_return.shape, np.uint8)
        picture[has_return] = mask
        reach = -(-_FLYING_PIXELS // self._stride)
        return cv2.dilate(picture, np.ones((2 * reach + 1,) * 2, np.uint8))[has_return].astype(bool)
