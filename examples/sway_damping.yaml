# The gripper holds its place and is shoved twice. result.json says how fast each swing died.
version: 1
rig: lab
hold: 8
simulation:
  events:
    - {time: 2.0, push_deg: 5}
    - {time: 5.0, push_deg: 10}
