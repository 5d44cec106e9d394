"""What the mouse does in the 3D view: it picks a place and, in simulation, shoves the load and drags blocks."""

import math
from collections.abc import Sequence

import numpy as np
import viser

from cranestack.console.desk import LARGEST_SHOVE
from cranestack.console.scene import Scene
from cranestack.console.server import ConsoleServer
from cranestack.console.situation import Situation
from cranestack.files.task import Task
from cranestack.geometry import XY, XYZ, YAW, Array, Box, Z, rotation_about_z
from cranestack.model.mujoco_spec import yaw_quaternion
from cranestack.simulation.truth import BlockColumn

_LONGEST_PULL = 0.25
"""Of the scene's size. A pull so long gives the largest shove."""
_PULL_COLOUR = (219, 39, 119)
_TRUE_BLOCK_COLOUR = (110, 120, 135)
_TRUE_BLOCK_SWELL = 1.04
"""A true block is drawn a little larger, so that it can be grabbed where the believed one covers it."""


def spot_under(origin: Array, direction: Array, boxes: Sequence[Box], floor: float) -> Array | None:
    """The x and y (m) at which a ray first meets one of the `boxes` or the floor. None if it goes into the sky."""
    distances = [(floor - origin[Z]) / direction[Z]] if direction[Z] < 0 and origin[Z] > floor else []
    for box in boxes:
        base_from_box = rotation_about_z(box.pose[YAW])
        start = (origin - box.pose[XYZ]) @ base_from_box
        with np.errstate(divide="ignore", invalid="ignore"):
            to_faces = (np.outer([-1, 1], box.size / 2) - start) / (direction @ base_from_box)
        enters, leaves = to_faces.min(0).max(), to_faces.max(0).min()
        if 0 < enters <= leaves:
            distances.append(enters)
    return (origin + min(distances) * direction)[XY] if distances else None


class Gestures:
    """Each gesture becomes a request of its page. The callbacks are `async`, since only so is that page known."""

    def __init__(self, server: ConsoleServer, scene: Scene, task: Task, is_simulated: bool) -> None:
        self._server = server
        self._scene = scene
        self._task = task
        self._true_blocks: dict[int, viser.BoxHandle] = {}
        api = server.viser.scene
        api.on_click()(self._pick_a_place)  # type: ignore[arg-type]
        if not is_simulated:
            return
        self._pull = api.add_line_segments(
            "/pull", np.zeros((1, 2, 3)), _PULL_COLOUR, thickness=4, thickness_units="screen", visible=False
        )
        for mesh in scene.tool:
            mesh.on_drag(self._shove)
        for id, block in task.blocks.items():
            size = _TRUE_BLOCK_SWELL * np.array(block.size)
            self._true_blocks[id] = api.add_box(f"/true/{id}", _TRUE_BLOCK_COLOUR, size, opacity=0.22, visible=False)
            self._true_blocks[id].on_drag(self._move_block)

    def show(self, situation: Situation) -> None:
        """Draws the simulator's own blocks faintly, since it is those that a hand can move."""
        truth = situation.newest.get("true_scene")
        if truth is None:
            return
        for handle, row in zip(self._true_blocks.values(), truth.blocks, strict=False):
            handle.visible = bool(np.isfinite(row).all())
            if handle.visible:
                handle.position = row[BlockColumn.POSITION].round(4)
                handle.wxyz = yaw_quaternion(round(row[BlockColumn.YAW], 3))

    async def _pick_a_place(self, click: viser.SceneClickEvent) -> None:
        ray = np.array(click.ray_origin), np.array(click.ray_direction)
        spot = spot_under(*ray, self._scene.surfaces, self._task.rig.floor)
        if spot is not None:
            self._server.tell({"kind": "goal", "goal": spot.tolist(), "clicked": True})

    async def _shove(self, drag: viser.SceneNodeDragEvent) -> None:
        grabbed = np.array(drag.start_position)
        x, y = np.subtract(drag.end_position, grabbed)[XY]
        self._show_pull(drag, grabbed, np.array(drag.end_position))
        if drag.phase == "end":
            strength = min(1.0, math.hypot(x, y) / (_LONGEST_PULL * self._scene.size))
            swing = {"amplitude": strength * LARGEST_SHOVE, "heading": math.atan2(y, x)}
            self._server.tell({"kind": "disturb", "what": "shove", **swing})

    async def _move_block(self, drag: viser.SceneNodeDragEvent) -> None:
        grabbed = np.array(drag.start_position)
        eye = drag.client.camera.position
        spot = spot_under(eye, np.array(drag.end_position) - eye, (), floor=grabbed[Z])
        self._show_pull(drag, grabbed, grabbed if spot is None else np.append(spot, grabbed[Z]))
        if drag.phase == "end" and spot is not None:
            push = {"block": drag.target.name.removeprefix("/true/"), "by": (spot - grabbed[XY]).tolist()}
            self._server.tell({"kind": "disturb", "what": "move_block", **push})

    def _show_pull(self, drag: viser.SceneNodeDragEvent, start: Array, end: Array) -> None:
        self._pull.points = np.array([[start, end]], np.float32)
        self._pull.visible = drag.phase != "end"
