# The guard in the place of Nav2's collision monitor. Set `vehicle` to your own file.
#
#   velocity_smoother ─cmd_vel_smoothed─> guard ─cmd_vel─> the car
#
# Either remove the monitor's node from Nav2's launch file, and pass `name:=collision_monitor autostart:=false` so that
# the lifecycle manager finds the guard instead; or leave it running, with `cmd_vel_out_topic: cmd_vel_unused`.
# With `enable_stamped_cmd_vel`, which is on from Kilted, pass `input:=twist_stamped output:=twist_stamped`.
/**:
  ros__parameters:
    vehicle: f1tenth
    input: twist
    input_topic: cmd_vel_smoothed
    output: twist
    drive_topic: cmd_vel
    odom_topic: odom
    scan_topic: scan
    base_frame: base_link
