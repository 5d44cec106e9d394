# Perception on a recording: one replay node stands in for the camera, the IMUs and the joint states.
#
#   CRANESTACK_RECORDING=out/RUN dora run dataflow.replay.yml
#
# Give CRANESTACK_TASK too if the recorded task was not the wall crossing. The outputs are recorded anew.
# A ROS bag may take the recording's place: see docs/bags.md.

env:
  CRANESTACK_TASK: ${CRANESTACK_TASK:-examples/wall_crossing.yaml}
  CRANESTACK_SEED: ${CRANESTACK_SEED:-0}
  CRANESTACK_OUT: ${CRANESTACK_OUT:-}
  CRANESTACK_RECORD: ${CRANESTACK_RECORD:-all}
  CRANESTACK_RECORD_CAP_MB: ${CRANESTACK_RECORD_CAP_MB:-}
  CRANESTACK_DISK_RESERVE_MB: ${CRANESTACK_DISK_RESERVE_MB:-}
  # Each node is a small problem in a process of its own, so thread pools would only fight for the cores.
  OPENBLAS_NUM_THREADS: ${OPENBLAS_NUM_THREADS:-1}
  OMP_NUM_THREADS: ${OMP_NUM_THREADS:-1}
  LP_NUM_THREADS: ${LP_NUM_THREADS:-0}  # Mesa's software renderer then draws in the caller's thread

nodes:
  - id: replay  # at the recorded rates
    path: nodes/replay.py
    startup_timeout: 180
    shared_memory_pool_size: 4MB
    env:
      CRANESTACK_RECORDING: ${CRANESTACK_RECORDING:-out/demo}
      CRANESTACK_ROS: ${CRANESTACK_ROS:-}  # for a ROS bag, the file that names its topics and joints
      CRANESTACK_PACE: ${CRANESTACK_PACE:-original}  # or fast: as quickly as the inputs below keep up
    inputs:
      tick: dora/timer/millis/5
      passive_state: {source: passive_joints/passive_state, queue_size: 1000}
      estimates: {source: pose_filter/estimates, queue_size: 100}
    outputs: [image, imu, joint_state, done]

  - id: passive_joints
    path: operators/passive_joints.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      imu: {source: replay/imu, queue_size: 1000}
      joint_state: {source: replay/joint_state, queue_size: 1000}
      done: replay/done
    outputs: [passive_state]

  - id: markers
    path: operators/markers.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      image: {source: replay/image, queue_size: 30}
      joint_state: {source: replay/joint_state, queue_size: 1000}
      passive_state: {source: passive_joints/passive_state, queue_size: 1000}
      done: replay/done
    outputs: [sightings]

  - id: pose_filter
    path: operators/pose_filter.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      sightings: {source: markers/sightings, queue_size: 100}
      done: replay/done
    outputs: [estimates]

  - id: recorder
    path: nodes/recorder.py
    startup_timeout: 180
    restart_policy: on-failure
    max_restarts: 15
    restart_window: 120
    inputs:
      tick: dora/timer/millis/100
      passive_state: {source: passive_joints/passive_state, queue_size: 1000}
      sightings: {source: markers/sightings, queue_size: 1000}
      estimates: {source: pose_filter/estimates, queue_size: 1000}
      done: replay/done
