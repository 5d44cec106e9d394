# The same shove with the MPC off, for comparison with sway_damping.yaml.
version: 1
rig: lab
hold: 25
settings:
  mpc: {enabled: false}
simulation:
  events:
    - {time: 2.0, push_deg: 5, direction_deg: 0}
