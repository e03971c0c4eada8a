# The guard on an F1TENTH (RoboRacer) with the stock f1tenth_system, whose files stay as they are.
#
#   your controller ─drive_raw─> guard ─drive (priority 10)──> ackermann_mux ─> the VESC
#   joy_teleop ───────────────────────teleop (priority 100)─┘
#
# Start your controller with `--ros-args -r drive:=drive_raw`. The dead-man switch works on `teleop`, past the guard.
/**:
  ros__parameters:
    vehicle: f1tenth_stock
    input: ackermann
    input_topic: drive_raw
    command_timeout: 0.2  # As the multiplexer's own
    output: ackermann
    drive_topic: drive
    odom_topic: odom
    scan_topic: scan
    imu_topic: sensors/imu/raw
    base_frame: base_link
