"""A second opinion on a path, which shares no collision code with the planner: coal, every 0.2 mm."""

import coal
import numpy as np
import pinocchio as pin

from cranestack import spline
from cranestack.bench.scenes import Scene
from cranestack.geometry import Array, Box, rotation_about_z
from cranestack.model.machine import Machine
from cranestack.planning.planner import Planner

SPACING = 0.0002
"""m between the poses that are checked."""
_RESTING = 1e-4
"""m. The held block is this much smaller on each side, since it starts and ends on the table."""
_TURN_RADIUS = 0.25
"""m. No part of the tool is further from the grip's axis, so none moves more than `SPACING` in a turn."""
_FLOOR_SIZE = np.array([10, 10, 1.0])
"""m. The floor is a slab."""
_WORLD_JOINT = 0


def collides(planner: Planner, scene: Scene, control_points: Array) -> bool:
    """Whether any link, finger or held block meets an obstacle or the floor, or the path leaves the reach.

    `control_points` are the B-spline's, (n, 4): x, y, z (m) and yaw (rad) of the grip in the base frame.
    """
    base_from_grips = spline.resample(control_points, SPACING, _TURN_RADIUS)[0]
    first_posture = planner.posture_at(scene.start, "the start")
    postures = planner.kinematics.follow(base_from_grips, first_posture, iterations=30)
    if len(postures) < len(base_from_grips):
        return True

    model = planner.machine.model
    data = model.createData()
    shapes = _collision_model(planner.machine, scene)
    shape_data = shapes.createData()
    broad_phase = pin.BroadPhaseManager_DynamicAABBTreeCollisionManager(model, shapes, shape_data)
    stop_at_first = True
    return any(pin.computeCollisions(model, data, broad_phase, posture, stop_at_first) for posture in postures)


def _collision_model(machine: Machine, scene: Scene) -> pin.GeometryModel:
    """The URDF's shapes and the tool's, each paired with the floor and with every obstacle."""
    shapes = pin.buildGeomFromUrdfString(machine.model, machine.urdf.text, pin.COLLISION)
    grip = machine.model.frames[machine.grip_frame]
    for box in _tool_boxes(machine, scene):
        _add_box(shapes, box, grip.parentJoint, grip.placement)
    moving = [index for index, shape in enumerate(shapes.geometryObjects) if shape.parentJoint != _WORLD_JOINT]

    floor = Box("floor", np.array([0, 0, machine.rig.floor - _FLOOR_SIZE[2] / 2, 0]), _FLOOR_SIZE)
    for box in (floor, *scene.obstacles):
        fixed = _add_box(shapes, box, _WORLD_JOINT, pin.SE3.Identity())
        for index in moving:
            shapes.addCollisionPair(pin.CollisionPair(index, fixed))
    return shapes


def _tool_boxes(machine: Machine, scene: Scene) -> list[Box]:
    """The fingers and the held block, in the grip frame."""
    gripper = machine.rig.gripper
    _, thickness, length = gripper.finger_size
    boxes = []
    for side in (1, -1):
        grip_from_finger = np.array([0, side * (scene.width + thickness) / 2, length / 2 - gripper.tip, 0])
        boxes.append(Box(f"finger {side}", grip_from_finger, np.array(gripper.finger_size)))
    if scene.held:
        boxes.append(Box("held", np.zeros(4), np.array(scene.held.size) - 2 * _RESTING))
    return boxes


def _add_box(shapes: pin.GeometryModel, box: Box, joint: int, joint_from_frame: pin.SE3) -> int:
    """Fixes `box`, whose pose is given in some frame, to `joint`. Returns the new shape's index."""
    frame_from_box = pin.SE3(rotation_about_z(box.pose[3]), box.pose[:3])
    shape = pin.GeometryObject(box.name, joint, joint_from_frame * frame_from_box, coal.Box(*box.size))
    return shapes.addGeometryObject(shape)
