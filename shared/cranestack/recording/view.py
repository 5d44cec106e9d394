"""The rig, the blocks, the planner, the MPC's prediction and the camera, in Rerun."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin

from cranestack import messages, spline
from cranestack.errors import SetupError
from cranestack.files.task import Task
from cranestack.geometry import Array, Box, quaternion_from_rotation, rotation_about_z
from cranestack.model.machine import Machine
from cranestack.native import cache_folder

STREAMS = ("tracking", "plan", "joint_state", "path", "world", "image", "sightings", "job")

_ALONG = np.linspace(0, 1, 40)
_START_TIME = 20.0


def _rerun() -> Any:
    try:
        import rerun
    except ImportError as error:
        raise SetupError("viewing needs the package rerun-sdk: pip install '.[view]' in a checkout") from error
    return rerun


def open_window() -> str:
    """Starts Rerun's viewer on loopback, with its usage statistics off, and returns its address."""
    _rerun()
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise SetupError("there is no screen for Rerun's window; use cranestack view DIR --save FILE.rrd")
    program = (
        shutil.which("rerun", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}") or "rerun"
    )
    environment = os.environ | {"XDG_CONFIG_HOME": str(cache_folder() / "rerun")}
    subprocess.run([program, "analytics", "disable"], env=environment, capture_output=True, check=False)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [program, "--bind", "127.0.0.1", "--port", str(port), "--hide-welcome-screen"]
    window = subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True
    )
    end = time.monotonic() + _START_TIME
    while window.poll() is None and time.monotonic() < end:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return f"rerun+http://127.0.0.1:{port}/proxy"
        time.sleep(0.1)
    window.kill()
    raise SetupError("Rerun's window did not open; run `rerun` by itself to see why")


class View:
    """Sends to the viewer at the address `target`, or writes the file `target`."""

    def __init__(self, task: Task, machine: Machine, target: str | Path) -> None:
        self._rr = rr = _rerun()
        self._task, self._machine = task, machine
        self._stream = rr.RecordingStream("cranestack")
        self._stream.save(target) if isinstance(target, Path) else self._stream.connect_grpc(target)
        self._log = self._stream.log
        self._log("site", rr.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        self._log("site/obstacles", self._boxes(list(task.obstacles), (160, 90, 75)), static=True)
        self._shapes = pin.buildGeomFromUrdfString(machine.model, machine.urdf.text, pin.COLLISION)
        self._data, self._shape_data = machine.model.createData(), self._shapes.createData()
        for shape in self._shapes.geometryObjects:
            self._log(f"site/rig/{shape.name}", self._solid(shape.geometry), static=True)
        self._start: float | None = None
        self._joints: messages.JointState | None = None
        self._passive: Array = machine.home[machine.passive]
        self._phase = ""
        self._shown_path: tuple[int, int] | None = None

    def _solid(self, geometry: Any) -> Any:
        rr, style = self._rr, {"colors": (200, 200, 205), "fill_mode": "solid"}
        if type(geometry).__name__ == "Sphere":
            return rr.Ellipsoids3D(half_sizes=[[geometry.radius] * 3], **style)
        if type(geometry).__name__ == "Cylinder":
            return rr.Cylinders3D(lengths=2 * geometry.halfLength, radii=geometry.radius, **style)
        geometry.computeLocalAABB()
        bounds = geometry.aabb_local
        return rr.Boxes3D(centers=(bounds.min_ + bounds.max_) / 2, sizes=bounds.max_ - bounds.min_, **style)

    def _boxes(self, boxes: list[Box], colour: tuple[int, int, int], labelled: bool = False) -> Any:
        return self._rr.Boxes3D(
            centers=[box.pose[:3] for box in boxes],
            sizes=[box.size for box in boxes],
            quaternions=[np.roll(quaternion_from_rotation(rotation_about_z(box.pose[3])), -1) for box in boxes],
            labels=[box.name for box in boxes] if labelled else None,
            colors=colour,
            fill_mode="solid",
        )

    def show(self, message: messages.Message) -> None:
        rr = self._rr
        self._start = message.stamp if self._start is None else self._start
        self._stream.set_time("time", duration=message.stamp - self._start)
        match message:
            case messages.JointState():
                self._joints = message
            case messages.Tracking():
                self._rig(message)
            case messages.Plan() if self._joints is not None:
                self._log(
                    "site/prediction", rr.LineStrips3D([self._prediction(message, self._joints)], colors=(230, 60, 60))
                )
            case messages.Path() if not message.reason and (message.move, message.revision) != self._shown_path:
                self._shown_path = message.move, message.revision
                lines = [spline.evaluate(row.reshape(-1, 4), _ALONG)[:, :3] for row in message.ensemble]
                self._log("site/ensemble", rr.LineStrips3D(lines, colors=(150, 150, 150)))
                best = spline.evaluate(message.control_points, _ALONG)[:, :3]
                self._log("site/path", rr.LineStrips3D([best], colors=(40, 170, 80)))
            case messages.World():
                boxes = [self._task.blocks[block.id].box(block.pose) for block in message.blocks]
                self._log("site/blocks", self._boxes(boxes, (230, 190, 130), labelled=True))
            case messages.Image():
                self._log("camera", rr.Image(message.pixels))
            case messages.Sightings():
                outlines = [marker.corners[[0, 1, 2, 3, 0]] for marker in message.markers]
                labels = [str(marker.id) for marker in message.markers]
                self._log("camera/markers", rr.LineStrips2D(outlines, labels=labels, colors=(40, 220, 80)))
            case messages.Job() if message.phase != self._phase:
                self._phase = message.phase
                self._log("job", rr.TextLog(message.phase))

    def _rig(self, tracking: messages.Tracking) -> None:
        self._passive = tracking.joints[self._machine.passive]
        pin.updateGeometryPlacements(self._machine.model, self._data, self._shapes, self._shape_data, tracking.joints)
        for shape, placement in zip(self._shapes.geometryObjects, self._shape_data.oMg, strict=True):
            pose = self._rr.Transform3D(translation=placement.translation, mat3x3=placement.rotation)
            self._log(f"site/rig/{shape.name}", pose)
        self._log("error_mm", self._rr.Scalars(1000 * float(np.linalg.norm((tracking.pose - tracking.reference)[:3]))))

    def _prediction(self, plan: messages.Plan, joints: messages.JointState) -> Array:
        """Where the plan takes the grip point, with the swing left as it is now."""
        machine, knots = self._machine, plan.accelerations.reshape(-1, len(joints.position))
        velocities = joints.velocity + plan.step * np.cumsum((knots[1:] + knots[:-1]) / 2, 0)
        positions = [joints.position, *(joints.position + plan.step * np.cumsum(velocities, 0))[::3]]
        return np.array([machine.grip_pose(machine.join(position, self._passive))[:3] for position in positions])

    def close(self) -> None:
        self._stream.flush()
        self._stream.disconnect()
