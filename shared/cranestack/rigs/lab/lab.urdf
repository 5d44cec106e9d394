<?xml version="1.0"?>
<!-- The lab rig: KUKA LBR iiwa 14 R820, a passive cardan joint, a Robotiq 2F-85, a camera and two IMUs.
     The arm's figures are those of Drake's iiwa14 model. The bracket is sized to swing at 1.54 Hz.
     Shapes are simple stand-ins. The fingers come from the rig file; their mass is in the gripper's. -->
<robot name="lab">
  <material name="orange"><color rgba="0.93 0.45 0.1 1"/></material>
  <material name="grey"><color rgba="0.72 0.73 0.75 1"/></material>
  <material name="dark"><color rgba="0.18 0.19 0.21 1"/></material>
  <material name="blue"><color rgba="0.2 0.4 0.7 1"/></material>
  <link name="base">
    <inertial>
      <origin xyz="0 0 0.07000000000000001"/><mass value="5"/>
      <inertia ixx="0.03" iyy="0.03" izz="0.03" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.08"/><geometry><cylinder radius="0.1" length="0.155"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 0.08"/><geometry><cylinder radius="0.1" length="0.155"/></geometry></collision>
  </link>
  <joint name="a1" type="revolute">
    <parent link="base"/><child link="link1"/>
    <origin xyz="0 0 0.1575" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.967060" upper="2.967060" velocity="1.483530" effort="320"/>
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="0 -0.03 0.12"/><mass value="5.76"/>
      <inertia ixx="0.033" iyy="0.0333" izz="0.0123" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.1"/><geometry><cylinder radius="0.075" length="0.2"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 0.1"/><geometry><cylinder radius="0.075" length="0.2"/></geometry></collision>
  </link>
  <joint name="a2" type="revolute">
    <parent link="link1"/><child link="link2"/>
    <origin xyz="0 0 0.2025" rpy="1.570796326794897 0 3.141592653589793"/>
    <axis xyz="0 0 1"/><limit lower="-2.094395" upper="2.094395" velocity="1.483530" effort="320"/>
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0.0003 0.059 0.042"/><mass value="6.35"/>
      <inertia ixx="0.0305" iyy="0.0304" izz="0.011" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.09"/></geometry><material name="orange"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.09"/></geometry></collision>
    <visual><origin xyz="0 0.1 0" rpy="1.5707963 0 0"/><geometry><cylinder radius="0.07" length="0.2"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0.1 0" rpy="1.5707963 0 0"/><geometry><cylinder radius="0.07" length="0.2"/></geometry></collision>
  </link>
  <joint name="a3" type="revolute">
    <parent link="link2"/><child link="link3"/>
    <origin xyz="0 0.2045 0" rpy="1.570796326794897 0 3.141592653589793"/>
    <axis xyz="0 0 1"/><limit lower="-2.967060" upper="2.967060" velocity="1.745329" effort="176"/>
  </joint>
  <link name="link3">
    <inertial>
      <origin xyz="0 0.03 0.13"/><mass value="3.5"/>
      <inertia ixx="0.025" iyy="0.0238" izz="0.0076" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.105"/><geometry><cylinder radius="0.066" length="0.215"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 0.105"/><geometry><cylinder radius="0.066" length="0.215"/></geometry></collision>
  </link>
  <joint name="a4" type="revolute">
    <parent link="link3"/><child link="link4"/>
    <origin xyz="0 0 0.2155" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.094395" upper="2.094395" velocity="1.308997" effort="176"/>
  </joint>
  <link name="link4">
    <inertial>
      <origin xyz="0 0.067 0.034"/><mass value="3.5"/>
      <inertia ixx="0.017" iyy="0.0164" izz="0.006" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.082"/></geometry><material name="orange"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.082"/></geometry></collision>
    <visual><origin xyz="0 0.09 0" rpy="1.5707963 0 0"/><geometry><cylinder radius="0.063" length="0.18"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0.09 0" rpy="1.5707963 0 0"/><geometry><cylinder radius="0.063" length="0.18"/></geometry></collision>
  </link>
  <joint name="a5" type="revolute">
    <parent link="link4"/><child link="link5"/>
    <origin xyz="0 0.1845 0" rpy="-1.570796326794897 3.141592653589793 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.967060" upper="2.967060" velocity="2.268928" effort="110"/>
  </joint>
  <link name="link5">
    <inertial>
      <origin xyz="0.0001 0.021 0.076"/><mass value="3.5"/>
      <inertia ixx="0.01" iyy="0.0087" izz="0.00449" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.105"/><geometry><cylinder radius="0.056" length="0.215"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 0.105"/><geometry><cylinder radius="0.056" length="0.215"/></geometry></collision>
  </link>
  <joint name="a6" type="revolute">
    <parent link="link5"/><child link="link6"/>
    <origin xyz="0 0 0.2155" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.094395" upper="2.094395" velocity="2.356194" effort="40"/>
  </joint>
  <link name="link6">
    <inertial>
      <origin xyz="0 0.0005999999999999999 0.0004"/><mass value="1.8"/>
      <inertia ixx="0.0049" iyy="0.0047" izz="0.0036" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.072"/></geometry><material name="orange"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.072"/></geometry></collision>
  </link>
  <joint name="a7" type="revolute">
    <parent link="link6"/><child link="link7"/>
    <origin xyz="0 0.081 0" rpy="-1.570796326794897 3.141592653589793 0"/>
    <axis xyz="0 0 1"/><limit lower="-3.054326" upper="3.054326" velocity="2.356194" effort="40"/>
  </joint>
  <link name="link7">
    <inertial>
      <origin xyz="0 0 0.02"/><mass value="1.2"/>
      <inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.01"/><geometry><cylinder radius="0.048" length="0.07"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 0.01"/><geometry><cylinder radius="0.048" length="0.07"/></geometry></collision>
  </link>
  <!-- The authors' model has the flange 0.071 beyond link 7: change it here. -->
  <joint name="flange_mount" type="fixed">
    <parent link="link7"/><child link="flange"/>
    <origin xyz="0 0 0.045" rpy="0 0 0"/>
  </joint>
  <link name="flange"/>
  <joint name="hanger_mount" type="fixed">
    <parent link="flange"/><child link="hanger"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
  </joint>
  <link name="hanger">
    <inertial>
      <origin xyz="0 0 0.015"/><mass value="0.4"/>
      <inertia ixx="0.0002" iyy="0.0002" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.018"/><geometry><cylinder radius="0.03" length="0.036"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 0.018"/><geometry><cylinder radius="0.03" length="0.036"/></geometry></collision>
  </link>
  <joint name="camera_mount" type="fixed">
    <parent link="flange"/><child link="camera_arm"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
  </joint>
  <link name="camera_arm">
    <inertial>
      <origin xyz="0.13 0 0.015"/><mass value="0.1"/>
      <inertia ixx="2e-05" iyy="0.0003" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0.1 0 0.004"/><geometry><box size="0.14 0.02 0.008"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0.1 0 0.004"/><geometry><box size="0.14 0.02 0.008"/></geometry></collision>
    <visual><origin xyz="0.175 0 0.012"/><geometry><box size="0.042 0.042 0.03"/></geometry><material name="blue"/></visual>
    <collision><origin xyz="0.175 0 0.012"/><geometry><box size="0.042 0.042 0.03"/></geometry></collision>
  </link>
  <!-- Optical frame: z forward, x right, y down. It looks 28 degrees from straight down, at the fingers. -->
  <joint name="camera_optics" type="fixed">
    <parent link="flange"/><child link="camera"/>
    <origin xyz="0.167 0 0.029" rpy="-0.4886921905584123 0 1.570796326794897"/>
  </joint>
  <link name="camera"/>
  <joint name="imu_upper_mount" type="fixed">
    <parent link="flange"/><child link="imu_upper"/>
    <origin xyz="-0.01 0.0138 0.02" rpy="0 3.141592653589793 0"/>
  </joint>
  <link name="imu_upper"/>
  <joint name="cardan_y" type="revolute">
    <parent link="flange"/><child link="cross"/>
    <origin xyz="0 0 0.048" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-1.000000" upper="1.000000" velocity="10.000000" effort="0"/>
    <dynamics damping="0.003"/>
  </joint>
  <link name="cross">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.016"/>
      <inertia ixx="2e-06" iyy="2e-06" izz="3e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0"/><geometry><sphere radius="0.014"/></geometry><material name="grey"/></visual>
    <collision><origin xyz="0 0 0"/><geometry><sphere radius="0.014"/></geometry></collision>
  </link>
  <joint name="cardan_x" type="revolute">
    <parent link="cross"/><child link="bracket"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-1.000000" upper="1.000000" velocity="10.000000" effort="0"/>
    <dynamics damping="0.003"/>
  </joint>
  <link name="bracket">
    <inertial>
      <origin xyz="0 0 0.042"/><mass value="0.5"/>
      <inertia ixx="0.0004" iyy="0.0004" izz="0.0003" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.038"/><geometry><cylinder radius="0.02" length="0.052"/></geometry><material name="blue"/></visual>
    <collision><origin xyz="0 0 0.038"/><geometry><cylinder radius="0.02" length="0.052"/></geometry></collision>
  </link>
  <joint name="imu_lower_mount" type="fixed">
    <parent link="bracket"/><child link="imu_lower"/>
    <origin xyz="-0.0138 -0.0124 0.028" rpy="0 0 1.570796326794897"/>
  </joint>
  <link name="imu_lower"/>
  <joint name="gripper_mount" type="fixed">
    <parent link="bracket"/><child link="gripper"/>
    <origin xyz="0 0 0.064" rpy="0 0 0"/>
  </joint>
  <link name="gripper">
    <inertial>
      <origin xyz="0 0 0.0422"/><mass value="0.925"/>
      <inertia ixx="0.000903" iyy="0.000563" izz="0.000473" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual><origin xyz="0 0 0.025"/><geometry><cylinder radius="0.0375" length="0.05"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 0.025"/><geometry><cylinder radius="0.0375" length="0.05"/></geometry></collision>
    <visual><origin xyz="0 0 0.06"/><geometry><box size="0.036 0.12 0.03"/></geometry><material name="dark"/></visual>
    <collision><origin xyz="0 0 0.06"/><geometry><box size="0.036 0.12 0.03"/></geometry></collision>
  </link>
  <!-- Between the pads. Hanging at rest, z points up; the fingers close along y. -->
  <joint name="grip_point" type="fixed">
    <parent link="gripper"/><child link="grip"/>
    <origin xyz="0 0 0.145" rpy="0 3.141592653589793 0"/>
  </joint>
  <link name="grip"/>
</robot>
