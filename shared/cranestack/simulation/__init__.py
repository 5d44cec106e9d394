"""The simulated rig. Nothing in the control stack imports this package.

Start at `rig`, which puts the `plant` (MuJoCo and the joint controller) and the task's `events` behind the UDP link.
`scene` builds the MuJoCo model. `camera`, `imu` and `gripper` turn ground truth into what real sensors would report,
`score` turns it into a run's result, and `picture` draws it for people.
"""
