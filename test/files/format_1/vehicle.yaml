format: 1
name: f1tenth_stock
body:
  wheelbase: 0.25
  front: 0.455
  rear: 0.125
  width: 0.31
steering:
  left: 0.313
  right: 0.263
  rate: 3.2
  lag: 0.06
  lag_error: 0.006
  bias: 0.0
  gain: 1.0
  error: 0.015
  at_rest: true
drive:
  forward: 2.0
  reverse: 1.0
  acceleration: 3.0
  lateral_acceleration: 3.0
  braking: 6.0
  jerk: 40.0
  lag: 0.1
  lag_error: 0.01
  dead_band: 0.5
  gain_error: 0.01
timing:
  rate: 50.0
  delay: 0.04
  delay_error: 0.005
tyres:
  slip: 0.02
  understeer: 0.0035
  yaw_lag: 0.011
odometry:
  rate: 50.0
  latency: 0.01
  position_error: 0.005
  heading_error: 0.005
  speed_error: 0.05
lidar:
  x: 0.27
  y: 0.0
  yaw: 0.0
  field_of_view: 4.71238898038469
  beams: 1080
  range: 10.0
  rate: 40.0
  sweep_time: 0.0
  range_error: 0.01
  thinnest_obstacle: 0.05
  invalid_is_clear: false
goal:
  position: 0.15
  heading: 0.15
tuning:
  stop_time: 0.7
  lateral_pole: 6.0
  steering_share: 0.8
  clearance: 0.1
  map_resolution: 0.05
  metric_ratio: 2.0
