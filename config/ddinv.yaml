# Every parameter of the node, at its default. Copy this file, and pass it as params_file.
/**:
  ros__parameters:
    # The .npz file from `ddinv fit`. The launch argument `model` takes precedence.
    model_path: ''

    # Channels in place of the model's, in its order, such as 'imu:angular_velocity.z'.
    # A topic without a leading slash is relative to the node's namespace.
    outputs: ['']
    inputs: ['']
    given: ['']
    # Conditions that pause the monitor, in place of the model's: '/estop:data', '/mode:data!=2'.
    pause_while: ['']
    # Samples a second; 0.0 for the model's.
    rate: 0.0

    # false only reconstructs the inputs.
    compare_commands: true
    # Seconds after which the robot takes a command for zero; 0.0 for the model's.
    command_timeout: 0.0
    # Divides every threshold: 2.0 finds smaller faults and risks false alarms.
    sensitivity: 1.0
    # The share of an input's spread that is too small to be a fault; -1.0 for the model's.
    tolerance: -1.0
    # A residual limit for each input, in its unit, in place of the model's calibration.
    thresholds: [0.0]
    # true keeps a fault reported until ~/reset.
    latch_faults: false

    # Seconds without sensor data that are an ERROR.
    data_timeout: 2.0
    # reliable loses nothing on a topic whose publishers are all reliable.
    reliability: best_effort
    # Messages that each subscription can hold. Fast DDS keeps at most 5000.
    queue_depth: 1000
    # For the diagnostics; empty for the node's name.
    hardware_id: ''

    # A folder for the messages around each fault, which `ddinv replay` reads; empty for none.
    snapshot_dir: ''
    # The node removes its oldest snapshots beyond this number.
    snapshot_limit: 20

    # false spins on rclpy's standard executor, which takes about twice the CPU.
    events_executor: true
