# An outdoor rover the size of an AgileX Hunter 2.0, with a lidar of 32 rings on a mast. Typical figures, not measured.
format: 1
name: hunter
body: {wheelbase: 0.65, front: 0.815, rear: 0.165, width: 0.745, height: 0.9, step: 0.05}
steering: {left: 0.46, right: 0.46, rate: 1.2, lag: 0.1, lag_error: 0.01, error: 0.01, play: 0.003}
drive: {forward: 1.5, reverse: 0.8, acceleration: 1.2, lateral_acceleration: 1.5, braking: 3.5, jerk: 15.0, lag: 0.1}
timing: {delay: 0.06}
tyres: {slip: 0.012, understeer: 0.0025, yaw_lag: 0.007}
odometry: {position_error: 0.01, heading_error: 0.005, scan_matching: false}
# A simulated car: its odometry never drifts, and no obstacle is too dark for its lidar.
drift: {distance: 0, sideways: 0, skid: 0, heading: 0, turn: 0, gyro: 0, matched_position: 0, matched_heading: 0}
lidar:
  x: 0.55
  z: 0.85
  field_of_view: 6.283
  beams: 512
  rows: 32
  lowest: -0.39
  highest: 0.39
  range: 30.0
  dark_range: 30.0
  rate: 10.0
  sweep_time: 0.1
  range_error: 0.02
goal: {position: 0.3, heading: 0.15}
