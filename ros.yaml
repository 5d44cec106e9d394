# What your ROS 2 calls the crane's topics, joints and controllers, for dataflow.ros2.yml. See docs/ros2.md.
version: 1
discovery: localhost  # or shell: as ROS_AUTOMATIC_DISCOVERY_RANGE and its like say, for a robot on another computer
topics:
  joint_states: /joint_states
  imu_upper: /imu_upper/data_raw
  imu_lower: /imu_lower/data_raw
  image: /camera/color/image_raw
  depth: /camera/depth/image_rect_raw
joints: {}  # for each that differs: the rig file's name, and then ROS's
arm:
  topic: /joint_trajectory_controller/joint_trajectory
  efforts: false  # true if the joint states' efforts are measured torques; blocks are then placed by touch
gripper:
  controller: gripper_action  # or parallel_gripper_action, or forward_position
  name: /robotiq_gripper_controller/gripper_cmd
  joint: robotiq_85_left_knuckle_joint
  open: 0.0
  closed: 0.7929
  linkage: 2f-85  # or straight
