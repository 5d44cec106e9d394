# dataflow.hardware.yml with ROS 2 topics in place of the drivers and the UDP link. See docs/ros2.md.
#
# In cranestack's repository, tools/make_graphs.py writes this file from dataflow.yml: make changes there.
# In a project made by `cranestack init`, the file is yours to edit.

env:
  CRANESTACK_TASK: ${CRANESTACK_TASK:-examples/sway_damping.yaml}
  CRANESTACK_SEED: ${CRANESTACK_SEED:-0}
  CRANESTACK_CALIBRATION: ${CRANESTACK_CALIBRATION:-}  # a folder; empty: the rig's own
  CRANESTACK_OUT: ${CRANESTACK_OUT:-}  # empty: out/<dataflow id>, beside dora's logs
  CRANESTACK_RECORD: ${CRANESTACK_RECORD:-all}  # or no-images, or none
  CRANESTACK_RECORD_CAP_MB: ${CRANESTACK_RECORD_CAP_MB:-}
  CRANESTACK_DISK_RESERVE_MB: ${CRANESTACK_DISK_RESERVE_MB:-}
  CRANESTACK_CONSOLE: ${CRANESTACK_CONSOLE:-}  # a port for the operator's console, or 0 for any; empty: none
  CRANESTACK_ROS: ${CRANESTACK_ROS:-ros.yaml}
  CRANESTACK_ENABLE: ${CRANESTACK_ENABLE:-no}  # nothing moves unless this is yes
  # Each node is a small problem in a process of its own, so thread pools would only fight for the cores.
  OPENBLAS_NUM_THREADS: ${OPENBLAS_NUM_THREADS:-1}
  OMP_NUM_THREADS: ${OMP_NUM_THREADS:-1}
  LP_NUM_THREADS: ${LP_NUM_THREADS:-0}  # Mesa's software renderer then draws in the caller's thread

nodes:
  # ---- The devices ----

  - id: camera  # at the camera's rate, 15 Hz; depth at half of that, if the task needs it
    path: nodes/ros_camera.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    shared_memory_pool_size: 4MB
    inputs:
      tick: dora/timer/millis/20
      done: supervisor/done
    outputs: [image, depth, scan]

  - id: imus  # 500 Hz each, in batches of 10 ms
    path: nodes/ros_imus.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/10
      done: supervisor/done
    outputs: [imu]

  - id: gripper  # 25 Hz
    path: nodes/ros_gripper.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/40
      gripper_command: sequencer/gripper_command
      done: supervisor/done
    outputs: [gripper_state]

  - id: supervisor  # its exit code is the run's, so it is not restarted: without it the graph stops
    path: nodes/supervisor.py
    startup_timeout: 180
    inputs:
      job: {source: sequencer/job, queue_size: 100}
      world: world_model/world
      tracking: {source: mpc/tracking, queue_size: 100}
      guard: guard/guard
    outputs: [done]

  # ---- The joint controller, and RViz ----

  - id: arm  # joint states at 100 Hz; a trajectory for every plan
    path: nodes/ros_arm.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/10
      plan: mpc/plan
      guard: guard/guard
      done: supervisor/done
    outputs: [joint_state]

  - id: rviz  # 10 Hz; the loop runs without it
    path: nodes/ros_view.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/100
      joint_state: arm/joint_state
      passive_state: passive_joints/passive_state
      world: world_model/world
      path: planner/path
      tracking: mpc/tracking
      job: sequencer/job
      done: supervisor/done

  # ---- Perception ----

  - id: passive_joints  # 100 Hz: every IMU batch
    path: operators/passive_joints.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      imu: {source: imus/imu, queue_size: 300}
      joint_state: {source: arm/joint_state, queue_size: 100}
      done: supervisor/done
    outputs: [passive_state]

  - id: markers  # 15 Hz: every image, unless the task has only unmarked blocks
    path: operators/markers.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      image: {source: camera/image, queue_size: 2}
      joint_state: {source: arm/joint_state, queue_size: 100}
      passive_state: {source: passive_joints/passive_state, queue_size: 100}
      done: supervisor/done
    outputs: [sightings]

  - id: shapes  # every depth image or scan, if the task has unmarked blocks
    path: operators/shapes.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/50
      depth: {source: camera/depth, queue_size: 2}
      scan: {source: camera/scan, queue_size: 2}
      image: {source: camera/image, queue_size: 4}
      joint_state: {source: arm/joint_state, queue_size: 100}
      passive_state: {source: passive_joints/passive_state, queue_size: 100}
      gripper_state: {source: gripper/gripper_state, queue_size: 25}
      job: sequencer/job
      world: world_model/world
      done: supervisor/done
    outputs: [boxes]

  - id: pose_filter  # every image, depth image and scan
    path: operators/pose_filter.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      sightings: markers/sightings
      boxes: shapes/boxes
      done: supervisor/done
    outputs: [estimates]

  # ---- The job ----

  - id: world_model  # 15 Hz, and when a block's status changes
    path: operators/world_model.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      estimates: pose_filter/estimates
      job: sequencer/job
      done: supervisor/done
    outputs: [world]

  - id: site_map  # every depth image or scan, if the task has a map
    path: operators/site_map.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/100
      depth: {source: camera/depth, queue_size: 2}
      scan: {source: camera/scan, queue_size: 2}
      joint_state: {source: arm/joint_state, queue_size: 100}
      passive_state: {source: passive_joints/passive_state, queue_size: 100}
      gripper_state: gripper/gripper_state
      world: world_model/world
      job: sequencer/job
      path: planner/path
      tracking: mpc/tracking
      done: supervisor/done
    outputs: [site_map]

  - id: sequencer  # 20 Hz
    path: operators/sequencer.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/50
      world: world_model/world
      site_map: site_map/site_map
      tracking: mpc/tracking
      gripper_state: gripper/gripper_state
      path: planner/path
      guard: guard/guard
      command: console/command
      controls: console/controls
      done: supervisor/done
    outputs: [job, move, gripper_command]

  # ---- Motion ----

  - id: planner  # on request; rechecks and refines its path at 4 Hz
    path: operators/planner.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/250
      move: sequencer/move
      world: world_model/world
      site_map: site_map/site_map
      tracking: mpc/tracking
      done: supervisor/done
    outputs: [path]

  - id: mpc  # every 30 ms
    path: operators/mpc.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/30
      joint_state: {source: arm/joint_state, queue_size: 100}
      passive_state: {source: passive_joints/passive_state, queue_size: 100}
      path: planner/path
      job: sequencer/job
      guard: guard/guard
      done: supervisor/done
    outputs: [plan, tracking]

  - id: guard  # every 30 ms; shares no estimate with the MPC
    path: operators/guard.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/30
      joint_state: {source: arm/joint_state, queue_size: 100}
      passive_state: {source: passive_joints/passive_state, queue_size: 100}
      path: planner/path
      job: sequencer/job
      tracking: mpc/tracking  # only for its reference
      done: supervisor/done
    outputs: [guard]

  # ---- The operator ----

  - id: console  # 20 Hz, if CRANESTACK_CONSOLE is set; it takes only the newest of each stream, so it may lag
    path: nodes/console.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/50
      joint_state: {source: arm/joint_state, queue_size: 100}
      passive_state: {source: passive_joints/passive_state, queue_size: 100}
      gripper_state: {source: gripper/gripper_state, queue_size: 30}
      imu: {source: imus/imu, queue_size: 100}
      image: {source: camera/image, queue_size: 4}
      sightings: {source: markers/sightings, queue_size: 30}
      boxes: {source: shapes/boxes, queue_size: 30}
      estimates: {source: pose_filter/estimates, queue_size: 30}
      world: {source: world_model/world, queue_size: 30}
      site_map: {source: site_map/site_map, queue_size: 30}
      job: {source: sequencer/job, queue_size: 30}
      path: {source: planner/path, queue_size: 30}
      plan: {source: mpc/plan, queue_size: 30}
      tracking: {source: mpc/tracking, queue_size: 30}
      guard: {source: guard/guard, queue_size: 30}
      done: supervisor/done
    outputs: [command, controls]

  # ---- The recording ----

  - id: recorder  # every stream; on disk within half a second
    path: nodes/recorder.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/100
      image: {source: camera/image, queue_size: 60}
      depth: {source: camera/depth, queue_size: 30}
      scan: {source: camera/scan, queue_size: 20}
      imu: {source: imus/imu, queue_size: 1000, queue_policy: backpressure}
      joint_state: {source: arm/joint_state, queue_size: 1000, queue_policy: backpressure}
      gripper_state: {source: gripper/gripper_state, queue_size: 1000, queue_policy: backpressure}
      passive_state: {source: passive_joints/passive_state, queue_size: 1000, queue_policy: backpressure}
      sightings: {source: markers/sightings, queue_size: 1000, queue_policy: backpressure}
      boxes: {source: shapes/boxes, queue_size: 1000, queue_policy: backpressure}
      estimates: {source: pose_filter/estimates, queue_size: 1000, queue_policy: backpressure}
      world: {source: world_model/world, queue_size: 1000, queue_policy: backpressure}
      site_map: {source: site_map/site_map, queue_size: 1000, queue_policy: backpressure}
      job: {source: sequencer/job, queue_size: 1000, queue_policy: backpressure}
      move: {source: sequencer/move, queue_size: 1000, queue_policy: backpressure}
      gripper_command: {source: sequencer/gripper_command, queue_size: 1000, queue_policy: backpressure}
      path: {source: planner/path, queue_size: 1000, queue_policy: backpressure}
      plan: {source: mpc/plan, queue_size: 1000, queue_policy: backpressure}
      tracking: {source: mpc/tracking, queue_size: 1000, queue_policy: backpressure}
      guard: {source: guard/guard, queue_size: 1000, queue_policy: backpressure}
      command: {source: console/command, queue_size: 1000, queue_policy: backpressure}
      controls: {source: console/controls, queue_size: 1000, queue_policy: backpressure}
      done: supervisor/done
