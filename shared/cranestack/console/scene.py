"""The 3D view of a `Situation`, in the base frame. The page's legend repeats its colours."""

import math

import numpy as np
import viser

from cranestack import spline
from cranestack.console.drawing import Lines, Solids, edges, polyline
from cranestack.console.figure import Figure
from cranestack.console.situation import Situation
from cranestack.files.task import Task
from cranestack.geometry import XY, XYZ, Array, Box, Z, compose
from cranestack.job.goals import goal_boxes
from cranestack.job.order import build_order
from cranestack.job.site import Site
from cranestack.messages import NO_BLOCK
from cranestack.model.machine import Machine
from cranestack.planning.mapped_boxes import solid_boxes, unseen_boxes
from cranestack.recording.prediction import predicted_grip_points

_BLOCK = (226, 168, 84)
_SUPPLY = (196, 178, 150)
_EDGE = (96, 70, 32)
_TO_BUILD = (37, 99, 235)
_OBSTACLE = (140, 104, 92)
_UNLISTED = (220, 60, 50)
_UNSEEN = (132, 104, 200)
_PATH = (22, 150, 74)
_PREDICTION = (219, 39, 119)
_ROPE = (30, 30, 30)
_AREA = (120, 128, 140)
_GROUND = (226, 230, 235)
_GRID = (200, 206, 214)

_PATH_SAMPLES = np.linspace(0, 1, 40)
_OLDEST_PLAN = 0.5
"""s."""
_VISIBLE_SHARE = 0.1
"""Of the rig's tolerance. What has moved by less is not drawn anew."""
_VIEWER_AZIMUTHS = np.radians([-42, -62, -78])
"""Where the viewer may stand, the best first. From each, x runs to the right and y away, as the jog keys do."""
_VIEWER_SLOPE = 0.66
_SIGHT_LINES = 25
_FIELD_OF_VIEW = math.radians(30)
_NARROWEST_VIEW = 1.4
"""Its width over its height, as on a tablet."""
_FILLED_SHARE = 0.88
_NO_LINES = np.empty((0, 2, 3))


def _view_of(points: Array, azimuth: float) -> tuple[Array, Array]:
    """The spot to look at and the eye's position (m), so that all `points` (n, 3) fill a view of `_NARROWEST_VIEW`."""
    back = np.array([math.cos(azimuth), math.sin(azimuth), _VIEWER_SLOPE]) / math.hypot(1, _VIEWER_SLOPE)
    right = np.cross([0, 0, 1], back) / np.linalg.norm(back[XY])
    base_from_view = np.column_stack([right, np.cross(back, right), back])
    in_view = points @ base_from_view
    center = (in_view.min(0) + in_view.max(0)) / 2
    half_view = _FILLED_SHARE * math.tan(_FIELD_OF_VIEW / 2) * np.array([_NARROWEST_VIEW, 1.0])
    offsets = in_view - center
    distance = (offsets[:, [Z]] + np.abs(offsets[:, XY]) / half_view).max()
    return base_from_view @ center, base_from_view @ center + distance * back


class Scene:
    """Builds what never changes, and then shows one situation after another.

    Attributes:
        tool: The meshes of all that swings, which a visitor may grab.
        size: The diagonal (m) of a box round the crane and its site.
        surfaces: The boxes that were last shown standing, on which a click may land.
    """

    def __init__(self, server: viser.ViserServer, task: Task, machine: Machine) -> None:
        self._server = server
        self._task = task
        self._machine = machine
        self._slots = build_order(task, Site(task, machine))
        self._figure = Figure(machine)
        self._figure.pose(machine.hanging_at_home(), task.rig.gripper.stroke)
        self._resolution = _VISIBLE_SHARE * task.rig.tolerance.position
        self._shown_posture = np.empty(0)
        self._labels: dict[int, viser.LabelHandle] = {}
        self.tool: list[viser.MeshHandle] = []
        self.surfaces: list[Box] = []
        self.size = self._set_the_stage()
        self._links = self._add_links()

        def lines(name: str, colour: tuple[int, int, int], thickness: float) -> Lines:
            return Lines(server.scene, f"/{name}", colour, self._resolution, thickness)

        def solids(name: str, colour: tuple[int, int, int], opacity: float | None = None) -> Solids:
            return Solids(server.scene, f"/{name}", colour, self._resolution, opacity)

        self._blocks = solids("blocks", _BLOCK)
        self._block_edges = lines("block_edges", _EDGE, 1.0)
        self._held = solids("held", _BLOCK)
        self._supply = solids("supply", _SUPPLY)
        self._obstacles = solids("obstacles", _OBSTACLE, 0.8)
        self._unlisted = solids("unlisted", _UNLISTED, 0.7)
        self._unseen = solids("unseen", _UNSEEN, 0.3)
        self._to_build = lines("to_build", _TO_BUILD, 2.0)
        self._area = lines("pickup_area", _AREA, 1.5)
        self._path = lines("path", _PATH, 3.0)
        self._prediction = lines("prediction", _PREDICTION, 5.0)
        self._rope = lines("rope", _ROPE, 2.0)

    def show(self, situation: Situation) -> None:
        with self._server.atomic():
            self._show_crane(situation)
            self._show_site(situation)
            self._show_map(situation)
            self._path.show(self._way_ahead(situation))
            self._prediction.show(self._predicted_way(situation))

    def _set_the_stage(self) -> float:
        """Lays the ground, and points the camera at the whole site."""
        task = self._task
        scene = self._server.scene
        places = [*task.obstacles, *task.known_goals, *self._pickup_area(task)]
        corners = np.vstack([self._figure.corners(), edges(places).reshape(-1, 3)])
        size = math.dist(corners.min(0), corners.max(0))
        cell = 10 ** round(math.log10(size / 15))
        side = 10 * cell * math.ceil(size / (5 * cell))
        scene.configure_environment_map(None)
        scene.configure_default_lights(enabled=False)
        scene.add_light_hemisphere("/sky", ground_color=(150, 150, 160), intensity=2.0, position=(0, 0, 1))
        scene.add_light_directional("/sun", intensity=1.6, position=size * np.array([0.3, -0.8, 1.0]))
        scene.add_grid(
            "/ground",
            width=side,
            height=side,
            cell_size=cell,
            section_size=10 * cell,
            cell_color=_GRID,
            section_color=_GRID,
            plane_color=_GROUND,
            plane_opacity=1.0,
            shadow_opacity=0.0,
            fade_distance=10 * side,
            position=(0, 0, task.rig.floor - self._resolution),
        )
        self._add_axes(np.array([*corners.min(0)[XY], task.rig.floor]), length=size / 12)
        camera = self._server.initial_camera
        camera.look_at, camera.position = self._clearest_view(corners)
        camera.fov = _FIELD_OF_VIEW
        camera.near = size / 50
        return size

    def _clearest_view(self, corners: Array) -> tuple[Array, Array]:
        """The one in which the crane's fixed parts, such as a gantry's posts, hide least of the load's way."""
        machine = self._machine
        places = [box.pose[XYZ] for box in (*self._pickup_area(self._task), *self._task.known_goals[:1])]
        ends = places or [machine.grip_pose(machine.home)[XYZ]]
        way = np.linspace(ends[0], ends[-1], _SIGHT_LINES)
        views = [_view_of(corners, azimuth) for azimuth in _VIEWER_AZIMUTHS]
        return min(views, key=lambda view: sum(self._figure.hides(spot, eye=view[1]) for spot in way))

    def _add_axes(self, origin: Array, length: float) -> None:
        scene = self._server.scene
        scene.add_frame("/axes", axes_length=length, axes_radius=length / 40, origin_radius=0.0, position=origin)
        for name, direction in zip("xy", np.eye(3), strict=False):
            scene.add_label(f"/axes/{name}", name, position=1.2 * length * direction, anchor="center-center")

    def _add_links(self) -> dict[int, viser.FrameHandle]:
        scene = self._server.scene
        links = {}
        for number, part in enumerate(self._figure.parts):
            if part.body not in links:
                position, quaternion = self._figure.placement(part.body)
                links[part.body] = scene.add_frame(f"/crane/{part.body}", False, position=position, wxyz=quaternion)
            name = f"/crane/{part.body}/{number}"
            mesh = scene.add_mesh_simple(
                name, part.mesh.vertices, part.mesh.faces, color=part.colour, flat_shading=True
            )
            if part.body in self._figure.swinging:
                self.tool.append(mesh)
        return links

    def _show_crane(self, situation: Situation) -> None:
        joints = situation.joints
        if joints is None:
            return
        gripper = situation.newest.get("gripper_state")
        width = gripper.width if gripper else self._task.rig.gripper.stroke
        posture = np.append(joints, width)
        least_turn = self._resolution / self.size
        if posture.shape != self._shown_posture.shape or np.abs(posture - self._shown_posture).max() > least_turn:
            self._shown_posture = posture
            self._figure.pose(joints, width)
            for body, link in self._links.items():
                link.position, link.wxyz = self._figure.placement(body)
            self._rope.show(polyline(self._figure.rope))
        self._show_load(situation, joints)

    def _show_load(self, situation: Situation, joints: Array) -> None:
        """It hangs in the grip's frame, so that it leans with the gripper."""
        job = situation.job
        block = self._task.blocks.get(job.held) if job else None
        self._held.show([block.box(job.held_offset)] if job and block else [])
        self._held.place(self._machine.base_from_frame(joints, self._machine.grip_frame))

    def _show_site(self, situation: Situation) -> None:
        job = situation.job
        world = situation.newest.get("world")
        base_from_site = world.base_from_site if world and world.base_from_site.size else np.zeros(4)
        task = self._task.on_site(base_from_site)
        held = job.held if job else NO_BLOCK
        seen = {block.id: block.pose for block in world.blocks if block.id != held} if world else {}
        blocks = {id: task.blocks[id].box(pose) for id, pose in seen.items()}
        supply = [Box("", stack.pose, stack.size) for stack in world.hidden] if world else []
        self._blocks.show(list(blocks.values()))
        self._block_edges.show(edges(list(blocks.values())))
        self._label(blocks)
        self._supply.show(supply)
        self._obstacles.show(task.obstacles)
        self._area.show(edges(self._pickup_area(task)))
        self.surfaces = [*task.obstacles, *blocks.values(), *supply]

        steps_done = 0 if job is None else max(job.step, len(job.placed) if job.step < 0 else 0)
        left_out = {*range(steps_done), *(job.skipped if job else ())}
        goals = [box for step, box in goal_boxes(self._task, self._slots, seen).items() if step not in left_out]
        self._to_build.show(edges([Box("", compose(base_from_site, box.pose), box.size) for box in goals]))

    def _label(self, blocks: dict[int, Box]) -> None:
        """Only blocks that lie free get their id, or a structure would vanish behind its labels."""
        tops = {id: box.pose[XYZ] + (0, 0, box.size[Z] / 2) for id, box in blocks.items()}
        area = self._pickup_area(self._task)
        labelled = {id for id, top in tops.items() if not self._slots or (area and area[0].covers(top))}
        for id in set(self._labels) - labelled:
            self._labels.pop(id).remove()
        for id in labelled:
            if id not in self._labels:
                self._labels[id] = self._server.scene.add_label(f"/ids/{id}", str(id), anchor="bottom-center")
            if math.dist(self._labels[id].position, tops[id]) > self._resolution:
                self._labels[id].position = tops[id]

    def _show_map(self, situation: Situation) -> None:
        """Unseen space would hide all else, so only the ground under it is shaded, and none outside the map."""
        site_map = situation.newest.get("site_map")
        solid = solid_boxes(site_map) if site_map else []
        unseen = unseen_boxes(site_map) if site_map else []
        rig = self._task.rig
        self._unlisted.show(solid)
        inside = [box for box in unseen if box.top < rig.floor + 2 * rig.map_ceiling]
        flat = [
            Box("", np.array([*box.pose[XY], rig.floor, 0]), np.append(box.size[XY], rig.map_cell)) for box in inside
        ]
        self._unseen.show(flat)

    def _way_ahead(self, situation: Situation) -> Array:
        path = situation.newest.get("path")
        tracking = situation.tracking
        if path is None or path.reason or (tracking and tracking.move == path.move and tracking.arrived):
            return _NO_LINES
        return polyline(spline.evaluate(path.control_points, _PATH_SAMPLES)[:, XYZ])

    def _predicted_way(self, situation: Situation) -> Array:
        if situation.joints is None or situation.age("plan") > _OLDEST_PLAN:
            return _NO_LINES
        plan, joints = situation.newest["plan"], situation.newest["joint_state"]
        passive_angles = situation.joints[self._machine.passive]
        return polyline(predicted_grip_points(self._machine, plan, joints, passive_angles))

    @staticmethod
    def _pickup_area(task: Task) -> list[Box]:
        area = task.pickup_area
        return [Box("", np.array([*area.center, task.rig.floor, 0.0]), np.array([*area.size, 0.0]))] if area else []
