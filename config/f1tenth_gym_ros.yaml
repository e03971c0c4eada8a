# The f1tenth_gym_ros simulator. It has no `odom` frame: its odometry is in `map`, and govnav then works in that.
/**:
  ros__parameters:
    vehicle: f1tenth_gym
    output: ackermann
    drive_topic: drive
    odom_topic: ego_racecar/odom
    scan_topic: scan
    base_frame: ego_racecar/base_link
    rear_axle_offset: -0.171
