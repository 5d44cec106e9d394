# The full-scale crane holds its place and is shoved.
version: 1
rig: boom
hold: 14
simulation:
  events:
    - {time: 2.0, push_deg: 10}
