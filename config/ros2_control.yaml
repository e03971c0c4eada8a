# A steering controller of ros2_control, here named ackermann_steering_controller. Set `vehicle` to your own file.
# It takes a yaw rate and centres the wheels at rest, so govnav plans every start with straight wheels.
# On Humble the controller listens there only with `use_stamped_vel: true` in its own parameters.
/**:
  ros__parameters:
    vehicle: f1tenth
    output: twist_stamped
    drive_topic: ackermann_steering_controller/reference
    odom_topic: ackermann_steering_controller/odometry
    scan_topic: scan
    base_frame: base_link
