"""The planner alone: a path for a held block over a wall."""

import cranestack

task = cranestack.load_task("examples/one_block.yaml")
wall = cranestack.Box("the wall", pose=[0.58, 0.0, 0.06, 0.0], size=[0.3, 0.04, 0.12])

planner = cranestack.Planner(cranestack.Machine(task.rig))
planner.set_scene([wall], held=task.blocks[1])
path = planner.plan(start=[0.58, -0.2, 0.05, 0.0], goal=[0.58, 0.2, 0.05, 0.0])
if not path.found:
    raise SystemExit(path.reason)

x, y, z, yaw = path.sample(100).T
print(f"The path is {path.length:.3f} m long, and rises to {z.max():.3f} m.")
