# The camera is where the URDF says, until `cranestack calibrate hand-eye` knows better.
version: 1
parent: camera
xyz: [0, 0, 0]
quat_wxyz: [1, 0, 0, 0]
