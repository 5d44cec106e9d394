<?xml version="1.0"?>
<!-- A full-scale articulated crane with a block gripper. Lengths, masses, ranges and speeds are those published for
     an Epsilon timber crane in Geryyy/concrete_block_motion_planning. Shapes and inertias are simple stand-ins, and
     the telescope's two coupled stages are one joint. -->
<robot name="boom">
  <material name="red"><color rgba="0.75 0.16 0.13 1"/></material>
  <material name="grey"><color rgba="0.66 0.67 0.7 1"/></material>
  <material name="dark"><color rgba="0.18 0.19 0.21 1"/></material>
  <material name="blue"><color rgba="0.2 0.4 0.7 1"/></material>
  <link name="base">
    <visual><origin xyz="0 0 0.26"/><geometry><box size="1.6 2.4 0.5"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 0.26"/><geometry><box size="1.6 2.4 0.5"/></geometry></collision>
  </link>

  <joint name="slew" type="revolute">
    <parent link="base"/><child link="column"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-3.71" upper="3.71" velocity="0.764" effort="0"/>
  </joint>
  <link name="column">
    <inertial>
      <origin xyz="-0.09 0 1.3"/><mass value="515.5"/>
      <inertia ixx="260" iyy="260" izz="20" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="-0.09 0 1.55"/><geometry><cylinder radius="0.26" length="2.0"/></geometry><material name="red"/></visual>
    <collision><origin xyz="-0.09 0 1.55"/><geometry><cylinder radius="0.26" length="2.0"/></geometry></collision>
  </link>

  <joint name="boom" type="revolute">
    <parent link="column"/><child link="boom"/>
    <origin xyz="-0.18 0 2.425" rpy="0 0 0"/>
    <axis xyz="0 -1 0"/><limit lower="0" upper="1.563" velocity="0.239" effort="0"/>
  </joint>
  <link name="boom">
    <inertial>
      <origin xyz="1.6 0 0"/><mass value="407.7"/>
      <inertia ixx="8" iyy="420" izz="420" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="1.75 0 0"/><geometry><box size="3.7 0.28 0.36"/></geometry><material name="red"/></visual>
    <collision><origin xyz="1.75 0 0"/><geometry><box size="3.7 0.28 0.36"/></geometry></collision>
  </link>

  <joint name="arm" type="revolute">
    <parent link="boom"/><child link="arm"/>
    <origin xyz="3.493 0 0" rpy="0 1.570796326794897 0"/>
    <axis xyz="0 -1 0"/><limit lower="-0.91" upper="1.325" velocity="0.326" effort="0"/>
  </joint>
  <link name="arm">
    <inertial>
      <origin xyz="1.2 0 0.35"/><mass value="275.9"/>
      <inertia ixx="6" iyy="230" izz="230" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="1.2 0 0.3925"/><geometry><box size="3.0 0.26 0.3"/></geometry><material name="red"/></visual>
    <collision><origin xyz="1.2 0 0.3925"/><geometry><box size="3.0 0.26 0.3"/></geometry></collision>
    <visual><origin xyz="0 0 0.15"/><geometry><box size="0.4 0.3 0.6"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 0.15"/><geometry><box size="0.4 0.3 0.6"/></geometry></collision>
  </link>

  <joint name="telescope" type="prismatic">
    <parent link="arm"/><child link="stages"/>
    <origin xyz="3.157 0 0.3925" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="0" upper="4.472" velocity="0.8" effort="0"/>
  </joint>
  <link name="stages">
    <inertial>
      <origin xyz="-1.5 0 0"/><mass value="224"/>
      <inertia ixx="3" iyy="190" izz="190" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="-1.6 0 0"/><geometry><box size="3.3 0.18 0.2"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="-1.6 0 0"/><geometry><box size="3.3 0.18 0.2"/></geometry></collision>
  </link>

  <joint name="imu_upper_mount" type="fixed">
    <parent link="stages"/><child link="imu_upper"/>
    <origin xyz="-0.15 0.1 0" rpy="1.570796326794897 0 0"/>
  </joint>
  <link name="imu_upper"/>

  <joint name="tip" type="revolute">
    <parent link="stages"/><child link="shackle"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.5708" upper="1.5708" velocity="10" effort="0"/>
    <dynamics damping="34"/>
  </joint>
  <link name="shackle">
    <inertial>
      <origin xyz="0 0 -0.11"/><mass value="15"/>
      <inertia ixx="0.1" iyy="0.1" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.12"/><geometry><box size="0.12 0.14 0.24"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 -0.12"/><geometry><box size="0.12 0.14 0.24"/></geometry></collision>
  </link>

  <joint name="tilt" type="revolute">
    <parent link="shackle"/><child link="hanger"/>
    <origin xyz="0 0 -0.223" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.7854" upper="0.7854" velocity="10" effort="0"/>
    <dynamics damping="24"/>
  </joint>
  <link name="hanger">
    <inertial>
      <origin xyz="0 0 -0.45"/><mass value="55"/>
      <inertia ixx="3" iyy="3" izz="0.5" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.39"/><geometry><cylinder radius="0.09" length="0.76"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 -0.39"/><geometry><cylinder radius="0.09" length="0.76"/></geometry></collision>
  </link>

  <joint name="imu_lower_mount" type="fixed">
    <parent link="hanger"/><child link="imu_lower"/>
    <origin xyz="0.1 0 -0.15" rpy="0 0 1.570796326794897"/>
  </joint>
  <link name="imu_lower"/>

  <joint name="rotator" type="revolute">
    <parent link="hanger"/><child link="gripper"/>
    <origin xyz="0 0 -0.7705" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-12.566" upper="12.566" velocity="2.12" effort="0"/>
  </joint>
  <link name="gripper">
    <inertial>
      <origin xyz="0 0 -0.46"/><mass value="350"/>
      <inertia ixx="55" iyy="32" izz="38" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.1"/><geometry><box size="0.24 1.1 0.2"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 -0.1"/><geometry><box size="0.24 1.1 0.2"/></geometry></collision>
    <visual><origin xyz="0.66 0 0.5"/><geometry><box size="1.0 0.06 0.06"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0.66 0 0.5"/><geometry><box size="1.0 0.06 0.06"/></geometry></collision>
    <visual><origin xyz="0.15 0 0.22"/><geometry><box size="0.06 0.06 0.6"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0.15 0 0.22"/><geometry><box size="0.06 0.06 0.6"/></geometry></collision>
    <visual><origin xyz="1.19 0 0.48"/><geometry><box size="0.16 0.12 0.08"/></geometry><material name="blue"/></visual>
    <collision><origin xyz="1.19 0 0.48"/><geometry><box size="0.16 0.12 0.08"/></geometry></collision>
  </link>

  <!-- Optical frame: z forward, x right, y down. It looks 34 degrees from straight down, at the fingers. -->
  <joint name="camera_optics" type="fixed">
    <parent link="gripper"/><child link="camera"/>
    <origin xyz="1.13 0 0.42" rpy="-2.548180707911721 0 1.570796326794897"/>
  </joint>
  <link name="camera"/>

  <joint name="grip_point" type="fixed">
    <parent link="gripper"/><child link="grip"/>
    <origin xyz="0 0 -0.85" rpy="0 0 0"/>
  </joint>
  <link name="grip"/>
</robot>
