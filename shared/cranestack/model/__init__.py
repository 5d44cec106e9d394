"""The machine's kinematics and dynamics, all derived from the rig's URDF."""
