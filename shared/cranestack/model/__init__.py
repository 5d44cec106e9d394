"""The machine's kinematics and dynamics, all derived from the rig's URDF.

Start with `machine`, the crane as numbers. The equations of motion are in `symbolic`.
"""
