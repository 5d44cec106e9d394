<?xml version="1.0"?>
<!-- A small top-slewing tower crane with a gripper on its hook. An invented machine. The rope is taken to be taut. -->
<robot name="tower">
  <material name="yellow"><color rgba="0.95 0.72 0.1 1"/></material>
  <material name="grey"><color rgba="0.66 0.67 0.7 1"/></material>
  <material name="dark"><color rgba="0.18 0.19 0.21 1"/></material>
  <material name="blue"><color rgba="0.15 0.35 0.75 1"/></material>
  <link name="base">
    <visual><origin xyz="0 0 0.3"/><geometry><box size="3.2 3.2 0.6"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 0.3"/><geometry><box size="3.2 3.2 0.6"/></geometry></collision>
    <visual><origin xyz="0 0 8.8"/><geometry><box size="1.1 1.1 16.4"/></geometry><material name="yellow"/></visual>
    <collision><origin xyz="0 0 8.8"/><geometry><box size="1.1 1.1 16.4"/></geometry></collision>
  </link>

  <joint name="slew" type="revolute">
    <parent link="base"/><child link="jib"/>
    <origin xyz="0 0 17.3" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-6.283" upper="6.283" velocity="0.1" effort="0"/>
  </joint>
  <link name="jib">
    <inertial>
      <origin xyz="0 0 0.4"/><mass value="7000"/>
      <inertia ixx="3000" iyy="420000" izz="420000" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="7 0 0.35"/><geometry><box size="28 0.8 0.7"/></geometry><material name="yellow"/></visual>
    <collision><origin xyz="7 0 0.35"/><geometry><box size="28 0.8 0.7"/></geometry></collision>
    <visual><origin xyz="-6 0 -0.5"/><geometry><box size="1.6 1.2 1.8"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="-6 0 -0.5"/><geometry><box size="1.6 1.2 1.8"/></geometry></collision>
    <visual><origin xyz="0 0 2"/><geometry><box size="0.6 0.6 2.6"/></geometry><material name="yellow"/></visual>
    <collision><origin xyz="0 0 2"/><geometry><box size="0.6 0.6 2.6"/></geometry></collision>
  </link>

  <joint name="trolley" type="prismatic">
    <parent link="jib"/><child link="trolley"/>
    <origin xyz="0 0 -0.35" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="3" upper="20" velocity="1" effort="0"/>
  </joint>
  <link name="trolley">
    <inertial>
      <origin xyz="0 0 0"/><mass value="200"/>
      <inertia ixx="20" iyy="30" izz="40" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.1"/><geometry><box size="1.2 0.9 0.3"/></geometry><material name="dark"/></visual>
  </link>

  <joint name="imu_upper_mount" type="fixed">
    <parent link="trolley"/><child link="imu_upper"/>
    <origin xyz="0.2 0 -0.05" rpy="0 0 0"/>
  </joint>
  <link name="imu_upper"/>

  <joint name="swing_radial" type="revolute">
    <parent link="trolley"/><child link="sheave"/>
    <origin xyz="0 0 -0.2" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-0.7" upper="0.7" velocity="2" effort="0"/>
    <dynamics damping="20"/>
  </joint>
  <link name="sheave">
    <inertial>
      <origin xyz="0 0 0"/><mass value="5"/>
      <inertia ixx="0.05" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="swing_tangential" type="revolute">
    <parent link="sheave"/><child link="rope_guide"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.7" upper="0.7" velocity="2" effort="0"/>
    <dynamics damping="20"/>
  </joint>
  <link name="rope_guide">
    <inertial>
      <origin xyz="0 0 -0.2"/><mass value="8"/>
      <inertia ixx="0.2" iyy="0.2" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.25"/><geometry><box size="0.08 0.08 0.4"/></geometry><material name="dark"/></visual>
  </link>

  <!-- The lower IMU rides on the rope just under the trolley, and so leans with it. -->
  <joint name="imu_lower_mount" type="fixed">
    <parent link="rope_guide"/><child link="imu_lower"/>
    <origin xyz="0.05 0 -0.25" rpy="0 0 0"/>
  </joint>
  <link name="imu_lower"/>

  <!-- Its position is the rope's length. -->
  <joint name="hoist" type="prismatic">
    <parent link="rope_guide"/><child link="hook_block"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 -1"/><limit lower="2.5" upper="15.5" velocity="1.4" effort="0"/>
  </joint>
  <link name="hook_block">
    <inertial>
      <origin xyz="0 0 -0.3"/><mass value="120"/>
      <inertia ixx="4" iyy="4" izz="2" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.29"/><geometry><box size="0.3 0.2 0.58"/></geometry><material name="yellow"/></visual>
    <collision><origin xyz="0 0 -0.29"/><geometry><box size="0.3 0.2 0.58"/></geometry></collision>
  </link>

  <joint name="rotator" type="revolute">
    <parent link="hook_block"/><child link="gripper"/>
    <origin xyz="0 0 -0.6" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-12.566" upper="12.566" velocity="1" effort="0"/>
  </joint>
  <link name="gripper">
    <inertial>
      <origin xyz="0 0 -0.4"/><mass value="300"/>
      <inertia ixx="45" iyy="30" izz="35" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.1"/><geometry><box size="0.24 1.1 0.2"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 -0.1"/><geometry><box size="0.24 1.1 0.2"/></geometry></collision>
    <visual><origin xyz="0.7 0 0.3"/><geometry><box size="1.0 0.06 0.06"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0.7 0 0.3"/><geometry><box size="1.0 0.06 0.06"/></geometry></collision>
    <visual><origin xyz="0.23 0 0.12"/><geometry><box size="0.06 0.06 0.4"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0.23 0 0.12"/><geometry><box size="0.06 0.06 0.4"/></geometry></collision>
    <visual><origin xyz="1.21 0 0.3"/><geometry><box size="0.14 0.12 0.08"/></geometry><material name="blue"/></visual>
    <collision><origin xyz="1.21 0 0.3"/><geometry><box size="0.14 0.12 0.08"/></geometry></collision>
  </link>

  <!-- Optical frame: z forward, x right, y down. It looks 35 degrees from straight down, at the fingers. -->
  <joint name="camera_optics" type="fixed">
    <parent link="gripper"/><child link="camera"/>
    <origin xyz="1.15 0 0.24" rpy="-2.530727415391778 0 1.570796326794897"/>
  </joint>
  <link name="camera"/>

  <joint name="grip_point" type="fixed">
    <parent link="gripper"/><child link="grip"/>
    <origin xyz="0 0 -0.85" rpy="0 0 0"/>
  </joint>
  <link name="grip"/>
</robot>
