"""When a gripper that strays from its path leaves a doubt."""

from types import SimpleNamespace

import numpy as np
import pytest

from cranestack.job.progress import Progress
from cranestack.job.recovery import Recovery
from cranestack.job.site import Site
from cranestack.job.workcell import Workcell
from cranestack.messages import BlockState, GripperState, GuardState, World

STANDING = np.array([0.58, -0.22, 0.02, 0.0])
LIFTED = STANDING + (0, 0, 0.05, 0)


@pytest.mark.parametrize(
    ("way", "neighbour_gap", "is_in_doubt"),
    [([STANDING], 0.1, False), ([STANDING], 0.003, True), ([LIFTED], 0.1, False), ([LIFTED, STANDING], 0.1, True)],
    ids=["on its ground", "beside a block", "in the air", "down again"],
)
def test_the_ground_that_a_block_is_lifted_from_is_no_cause(wall_task, machine, way, neighbour_gap, is_in_doubt):
    progress = Progress(phase="grasp")
    cell = Workcell(wall_task, Site(wall_task, machine), progress, print)
    feedback = cell.feedback
    neighbour = BlockState(2, "loose", STANDING + (0.08 + neighbour_gap, 0, 0, 0), 0.0, 5, True)
    feedback.world = World(0.0, (neighbour,), ())
    feedback.gripper = GripperState(0.0, 1, 0.04, False, True)
    recovery = Recovery(cell)

    def tick(pose, off_path):
        feedback.now += 1.0
        feedback.track(SimpleNamespace(stamp=feedback.now, pose=pose))
        recovery.watch(GuardState(feedback.now, "go", "", off_path, False, False, ()))

    tick(STANDING, off_path=0.0)
    progress.held = 1
    progress.enter("carry")
    for pose in way:
        tick(pose, off_path=0.007)
    assert bool(progress.doubts) == is_in_doubt
