<?xml version="1.0"?>
<!-- A workshop gantry: bridge, trolley, mast and rotator, with the gripper on a cardan joint. An invented machine. -->
<robot name="gantry">
  <material name="yellow"><color rgba="0.95 0.72 0.1 1"/></material>
  <material name="grey"><color rgba="0.66 0.67 0.7 1"/></material>
  <material name="dark"><color rgba="0.18 0.19 0.21 1"/></material>
  <link name="base">
    <visual><origin xyz="2 -1.7 2.62"/><geometry><box size="4.2 0.12 0.16"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="2 -1.7 2.62"/><geometry><box size="4.2 0.12 0.16"/></geometry></collision>
    <visual><origin xyz="2 1.7 2.62"/><geometry><box size="4.2 0.12 0.16"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="2 1.7 2.62"/><geometry><box size="4.2 0.12 0.16"/></geometry></collision>
    <visual><origin xyz="0 -1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 -1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry></collision>
    <visual><origin xyz="0 1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry></collision>
    <visual><origin xyz="4 -1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="4 -1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry></collision>
    <visual><origin xyz="4 1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="4 1.7 1.27"/><geometry><box size="0.12 0.12 2.52"/></geometry></collision>
  </link>

  <joint name="bridge" type="prismatic">
    <parent link="base"/><child link="bridge"/>
    <origin xyz="0 0 2.8" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="0.4" upper="3.6" velocity="1" effort="0"/>
  </joint>
  <link name="bridge">
    <inertial>
      <origin xyz="0 0 0"/><mass value="150"/>
      <inertia ixx="150" iyy="2" izz="150" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="-0.2 0 0"/><geometry><box size="0.16 3.5 0.18"/></geometry><material name="yellow"/></visual>
    <collision><origin xyz="-0.2 0 0"/><geometry><box size="0.16 3.5 0.18"/></geometry></collision>
  </link>

  <joint name="trolley" type="prismatic">
    <parent link="bridge"/><child link="trolley"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.3" upper="1.3" velocity="1" effort="0"/>
  </joint>
  <link name="trolley">
    <inertial>
      <origin xyz="0 0 0"/><mass value="40"/>
      <inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="-0.1 0 0"/><geometry><box size="0.45 0.3 0.26"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="-0.1 0 0"/><geometry><box size="0.45 0.3 0.26"/></geometry></collision>
  </link>

  <joint name="mast" type="prismatic">
    <parent link="trolley"/><child link="mast"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 -1"/><limit lower="0.5" upper="2.4" velocity="0.6" effort="0"/>
  </joint>
  <link name="mast">
    <inertial>
      <origin xyz="0 0 1.2"/><mass value="30"/>
      <inertia ixx="15" iyy="15" izz="0.1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 1.3"/><geometry><box size="0.09 0.09 2.5"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 1.3"/><geometry><box size="0.09 0.09 2.5"/></geometry></collision>
  </link>

  <joint name="rotator" type="continuous">
    <parent link="mast"/><child link="head"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="head">
    <inertial>
      <origin xyz="0.1 0 0"/><mass value="6"/>
      <inertia ixx="0.05" iyy="0.3" izz="0.3" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><mesh filename="package://gantry/head.obj"/></geometry><material name="yellow"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><mesh filename="package://gantry/head.obj"/></geometry></collision>
  </link>

  <joint name="camera_optics" type="fixed">
    <parent link="head"/><child link="camera"/>
    <origin xyz="0.58 0 -0.05" rpy="-2.652900463031381 0 1.570796326794897"/>
  </joint>
  <link name="camera"/>

  <joint name="imu_upper_mount" type="fixed">
    <parent link="head"/><child link="imu_upper"/>
    <origin xyz="0.05 0 0" rpy="0 0 0"/>
  </joint>
  <link name="imu_upper"/>

  <joint name="cardan_y" type="revolute">
    <parent link="head"/><child link="cross"/>
    <origin xyz="0 0 -0.08" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-0.8" upper="0.8" velocity="5" effort="0"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="cross">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.3"/>
      <inertia ixx="0.0002" iyy="0.0002" izz="0.0002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>

  <joint name="cardan_x" type="revolute">
    <parent link="cross"/><child link="gripper"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.8" upper="0.8" velocity="5" effort="0"/>
    <dynamics damping="0.1"/>
  </joint>
  <link name="gripper">
    <inertial>
      <origin xyz="0 0 -0.42"/><mass value="12"/>
      <inertia ixx="0.3" iyy="0.25" izz="0.1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 -0.19"/><geometry><cylinder radius="0.025" length="0.36"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 -0.19"/><geometry><cylinder radius="0.025" length="0.36"/></geometry></collision>
    <visual><origin xyz="0 0 -0.41"/><geometry><box size="0.1 0.34 0.08"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 -0.41"/><geometry><box size="0.1 0.34 0.08"/></geometry></collision>
  </link>

  <joint name="imu_lower_mount" type="fixed">
    <parent link="gripper"/><child link="imu_lower"/>
    <origin xyz="0 0.03 -0.08" rpy="0 0 0"/>
  </joint>
  <link name="imu_lower"/>

  <joint name="grip_point" type="fixed">
    <parent link="gripper"/><child link="grip"/>
    <origin xyz="0 0 -0.7" rpy="0 0 0"/>
  </joint>
  <link name="grip"/>
</robot>
