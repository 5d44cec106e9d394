# The camera's optical frame (z forward, x right, y down) in a link of the URDF.
version: 1
parent: flange
xyz: [0.167, 0.0, 0.029]
quat_wxyz: [0.68610269, -0.17106461, -0.17106461, 0.68610269]
