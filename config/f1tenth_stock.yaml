# An F1TENTH (RoboRacer) with the stock f1tenth_system. Its `base_link` is at the rear axle.
/**:
  ros__parameters:
    vehicle: f1tenth_stock
    output: ackermann
    drive_topic: drive
    odom_topic: odom
    scan_topic: scan
    imu_topic: sensors/imu/raw
    base_frame: base_link
