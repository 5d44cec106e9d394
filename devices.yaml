# The real devices of dataflow.hardware.yml. docs/hardware.md explains each key.
version: 1
camera:
  driver: realsense
  width: 848
  height: 480
  rate: 15
  exposure: 0.008
imus:
  upper: /dev/spidev0.0
  lower: /dev/spidev0.1
  sync: internal
gripper:
  port: /dev/ttyUSB0
