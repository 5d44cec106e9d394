"""Shows the rig, the blocks, the planner's paths, the MPC's prediction and the camera in Rerun."""

from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin

from cranestack import messages, spline
from cranestack.files.task import Task
from cranestack.geometry import Array, Box, Z, quaternion_from_rotation, rotation_about_z, rotation_from_quaternion
from cranestack.model.machine import Machine
from cranestack.planning.mapped_boxes import solid_boxes, unseen_boxes
from cranestack.recording.prediction import predicted_grip_points
from cranestack.recording.rerun_window import import_rerun, open_window

__all__ = ["STREAMS", "View", "open_window"]

STREAMS = ("tracking", "plan", "joint_state", "path", "world", "image", "sightings", "boxes", "site_map", "job")
"""The streams that a `View` can show."""

# A pose is (x, y, z, yaw).
_POSITION = slice(0, 3)
_YAW = 3
_POSE_SIZE = 4

_PATH_SAMPLES = np.linspace(0, 1, 40)
_CLOSED_OUTLINE = [0, 1, 2, 3, 0]
"""The order in which a marker's corners are joined."""

_Colour = tuple[int, int, int]
_RIG_COLOUR = (200, 200, 205)
_OBSTACLE_COLOUR = (160, 90, 75)
_UNLISTED_COLOUR = (220, 70, 60)
_UNSEEN_COLOUR = (90, 90, 110)
_BLOCK_COLOUR = (230, 190, 130)
_PREDICTION_COLOUR = (230, 60, 60)
_ENSEMBLE_COLOUR = (150, 150, 150)
_PATH_COLOUR = (40, 170, 80)
_MARKER_COLOUR = (40, 220, 80)


class View:
    """Turns messages into Rerun's entities, in the base frame.

    It sends them to the viewer at the address `target`, or writes them into the file `target` if that is a `Path`.
    """

    def __init__(self, task: Task, machine: Machine, target: str | Path) -> None:
        self._rerun = import_rerun()
        self._task = task
        self._machine = machine
        self._stream = self._rerun.RecordingStream("cranestack")
        if isinstance(target, Path):
            self._stream.save(target)
        else:
            self._stream.connect_grpc(target)
        self._shapes = pin.buildGeomFromUrdfString(machine.model, machine.urdf.text, pin.COLLISION)
        self._model_data = machine.model.createData()
        self._shape_data = self._shapes.createData()
        self._first_stamp: float | None = None
        self._joints: messages.JointState | None = None
        self._passive_angles: Array = machine.home[machine.passive]
        self._shown_phase = ""
        self._shown_path: tuple[int, int] | None = None
        self._show_what_never_changes()

    def show(self, message: messages.Message) -> None:
        """Shows a message of one of `STREAMS`. Rerun's timeline counts from the first one's stamp."""
        if self._first_stamp is None:
            self._first_stamp = message.stamp
        self._stream.set_time("time", duration=message.stamp - self._first_stamp)
        match message:
            case messages.JointState():
                self._joints = message
            case messages.Tracking():
                self._show_rig(message)
            case messages.Plan():
                self._show_prediction(message)
            case messages.Path():
                self._show_path(message)
            case messages.World():
                self._show_blocks(message)
            case messages.SiteMap():
                self._show_map(message)
            case messages.Image():
                self._stream.log("camera", self._rerun.Image(message.pixels))
            case messages.Sightings(by_shape=True):
                self._show_found_boxes(message)
            case messages.Sightings():
                self._show_markers(message)
            case messages.Job():
                self._show_phase(message)

    def close(self) -> None:
        """Sends or writes what is still waiting."""
        self._stream.flush()
        self._stream.disconnect()

    def _show_what_never_changes(self) -> None:
        self._stream.log("site", self._rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        self._stream.log("site/obstacles", self._boxes(list(self._task.obstacles), _OBSTACLE_COLOUR), static=True)
        for shape in self._shapes.geometryObjects:
            self._stream.log(f"site/rig/{shape.name}", self._solid(shape.geometry), static=True)

    def _show_rig(self, tracking: messages.Tracking) -> None:
        self._passive_angles = tracking.joints[self._machine.passive]
        model = self._machine.model
        pin.updateGeometryPlacements(model, self._model_data, self._shapes, self._shape_data, tracking.joints)
        for shape, base_from_shape in zip(self._shapes.geometryObjects, self._shape_data.oMg, strict=True):
            transform = self._rerun.Transform3D(
                translation=base_from_shape.translation, mat3x3=base_from_shape.rotation
            )
            self._stream.log(f"site/rig/{shape.name}", transform)
        position_error = float(np.linalg.norm((tracking.pose - tracking.reference)[_POSITION]))
        self._stream.log("error_mm", self._rerun.Scalars(1000 * position_error))

    def _show_prediction(self, plan: messages.Plan) -> None:
        if self._joints is not None:
            points = predicted_grip_points(self._machine, plan, self._joints, self._passive_angles)
            self._stream.log("site/prediction", self._rerun.LineStrips3D([points], colors=_PREDICTION_COLOUR))

    def _show_path(self, path: messages.Path) -> None:
        if path.reason or (path.move, path.revision) == self._shown_path:
            return
        self._shown_path = (path.move, path.revision)
        ensemble = [_spline_points(row.reshape(-1, _POSE_SIZE)) for row in path.ensemble]
        self._stream.log("site/ensemble", self._rerun.LineStrips3D(ensemble, colors=_ENSEMBLE_COLOUR))
        best = _spline_points(path.control_points)
        self._stream.log("site/path", self._rerun.LineStrips3D([best], colors=_PATH_COLOUR))

    def _show_blocks(self, world: messages.World) -> None:
        boxes = [self._task.blocks[block.id].box(block.pose) for block in world.blocks]
        self._stream.log("site/blocks", self._boxes(boxes, _BLOCK_COLOUR, labelled=True))

    def _show_map(self, site_map: messages.SiteMap) -> None:
        """What is outside the map would hide all else, so it is left out."""
        self._stream.log("site/map/solid", self._boxes(solid_boxes(site_map), _UNLISTED_COLOUR))
        unseen = [box for box in unseen_boxes(site_map) if box.top < site_map.floor + 2 * self._task.rig.map_ceiling]
        centers = [box.pose[_POSITION] for box in unseen]
        outlines = self._rerun.Boxes3D(centers=centers, sizes=[box.size for box in unseen], colors=_UNSEEN_COLOUR)
        self._stream.log("site/map/unseen", outlines)

    def _show_markers(self, sightings: messages.Sightings) -> None:
        outlines = [marker.corners[_CLOSED_OUTLINE] for marker in sightings.markers]
        labels = [str(marker.id) for marker in sightings.markers]
        self._stream.log("camera/markers", self._rerun.LineStrips2D(outlines, labels=labels, colors=_MARKER_COLOUR))

    def _show_found_boxes(self, sightings: messages.Sightings) -> None:
        """As outlines, just as one range view measured them."""
        sizes = [self._task.blocks[seen.id].size for seen in sightings.markers]
        centers = [
            seen.position - rotation_from_quaternion(seen.quaternion)[:, Z] * size[Z] / 2
            for seen, size in zip(sightings.markers, sizes, strict=True)
        ]
        quaternions = [np.roll(seen.quaternion, -1) for seen in sightings.markers]
        outlines = self._rerun.Boxes3D(centers=centers, sizes=sizes, quaternions=quaternions, colors=_MARKER_COLOUR)
        self._stream.log("site/found_boxes", outlines)

    def _show_phase(self, job: messages.Job) -> None:
        if job.phase != self._shown_phase:
            self._shown_phase = job.phase
            self._stream.log("job", self._rerun.TextLog(job.phase))

    def _solid(self, geometry: Any) -> Any:
        """A collision shape of the rig. All but spheres and cylinders are shown as their bounding boxes."""
        style = {"colors": _RIG_COLOUR, "fill_mode": "solid"}
        kind = type(geometry).__name__
        if kind == "Sphere":
            return self._rerun.Ellipsoids3D(half_sizes=[[geometry.radius] * 3], **style)
        if kind == "Cylinder":
            return self._rerun.Cylinders3D(lengths=2 * geometry.halfLength, radii=geometry.radius, **style)
        geometry.computeLocalAABB()
        bounds = geometry.aabb_local
        return self._rerun.Boxes3D(centers=(bounds.min_ + bounds.max_) / 2, sizes=bounds.max_ - bounds.min_, **style)

    def _boxes(self, boxes: list[Box], colour: _Colour, labelled: bool = False) -> Any:
        return self._rerun.Boxes3D(
            centers=[box.pose[_POSITION] for box in boxes],
            sizes=[box.size for box in boxes],
            quaternions=[_quaternion_xyzw(box.pose[_YAW]) for box in boxes],
            labels=[box.name for box in boxes] if labelled else None,
            colors=colour,
            fill_mode="solid",
        )


def _spline_points(control_points: Array) -> Array:
    return spline.evaluate(control_points, _PATH_SAMPLES)[:, _POSITION]


def _quaternion_xyzw(yaw: float) -> Array:
    """Rerun puts the scalar part last, where cranestack puts it first."""
    return np.roll(quaternion_from_rotation(rotation_about_z(yaw)), -1)
