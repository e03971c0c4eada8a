# The car of f1tenth_gym, from `govnav calibrate` on 35 s of driving in it. The gym reports the middle of the car, so the
# nodes need `rear_axle_offset: -0.171`, as in config/f1tenth_gym_ros.yaml.
format: 1
name: f1tenth_gym
body: {wheelbase: 0.3302, front: 0.462, rear: 0.125, width: 0.31}
steering: {left: 0.4189, right: 0.4189, rate: 3.2, gain: 0.975, bias: -0.003, error: 0.028}
drive:
  forward: 2.0
  reverse: 0.0 # Going backwards, the gym brakes with a lag of a second.
  acceleration: 3.0
  lateral_acceleration: 3.0
  braking: 6.0
  lag: 0.126
  lag_error: 0.018
  gain: 0.957
  gain_error: 0.053
# The delay's error covers a lag of 0.21 s when speeding up, and of 0.05 s when slowing down.
timing: {delay: 0.02, delay_error: 0.06, motor_lead: 0.02}
odometry: {rate: 250.0, latency: 0.01, position_error: 0.007, heading_error: 0.005, scan_matching: false}
# A simulated car: its odometry never drifts, and no obstacle is too dark for its lidar.
drift: {distance: 0, sideways: 0, skid: 0, heading: 0, turn: 0, gyro: 0, matched_position: 0, matched_heading: 0}
lidar: {x: 0.446, field_of_view: 4.696, beams: 1080, range: 30.0, dark_range: 30.0, rate: 250.0, range_error: 0.055}
