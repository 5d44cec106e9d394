"""A second opinion on a path, which shares no collision code with the planner: coal, every 0.2 mm."""

import coal
import numpy as np
import pinocchio as pin

from cranestack import spline
from cranestack.bench.scenes import Scene
from cranestack.geometry import Array, Box, rotation_about_z
from cranestack.planning.planner import Planner

SPACING = 0.0002
_RESTING = 1e-4
"""m. The held block is this much smaller on each side, since it starts and ends on the table."""
_TURN_RADIUS = 0.25
"""m. No part of the tool is further from the grip's axis, so none moves more than `SPACING` in a turn."""


def collides(planner: Planner, scene: Scene, control_points: Array) -> bool:
    """Whether any link, finger or held block meets an obstacle or the floor, or the path leaves the reach."""
    machine, gripper = planner.machine, planner.machine.rig.gripper
    shapes = pin.buildGeomFromUrdfString(machine.model, machine.urdf.text, pin.COLLISION)
    grip = machine.model.frames[machine.grip_frame]

    def add(box: Box, joint: int, joint_from_box_frame: pin.SE3) -> int:
        placement = joint_from_box_frame * pin.SE3(rotation_about_z(box.pose[3]), box.pose[:3])
        return shapes.addGeometryObject(pin.GeometryObject(box.name, joint, placement, coal.Box(*box.size)))

    size = np.array(gripper.finger_size)
    for side in (1, -1):
        center = np.array([0, side * (scene.width + size[1]) / 2, size[2] / 2 - gripper.tip, 0])
        add(Box(f"finger {side}", center, size), grip.parentJoint, grip.placement)
    if scene.held:
        add(
            Box("held", np.zeros(4), np.array(scene.held.size) - 2 * _RESTING),
            grip.parentJoint,
            grip.placement,
        )
    moving = [index for index, shape in enumerate(shapes.geometryObjects) if shape.parentJoint]
    floor = Box("floor", np.array([0, 0, machine.rig.floor - 0.5, 0]), np.array([10, 10, 1.0]))
    for box in (floor, *scene.obstacles):
        fixed = add(box, 0, pin.SE3.Identity())
        for index in moving:
            shapes.addCollisionPair(pin.CollisionPair(index, fixed))
    poses = spline.resample(control_points, SPACING, _TURN_RADIUS)[0]
    postures = planner.kinematics.follow(poses, planner.posture_at(scene.start, "the start"), iterations=30)
    data, shape_data = machine.model.createData(), shapes.createData()
    manager = pin.BroadPhaseManager_DynamicAABBTreeCollisionManager(machine.model, shapes, shape_data)
    return len(postures) < len(poses) or any(
        pin.computeCollisions(machine.model, data, manager, q, True) for q in postures
    )
