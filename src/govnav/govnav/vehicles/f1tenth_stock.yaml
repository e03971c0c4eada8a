# A 1:10 car with the F1TENTH stack's stock settings: unequal lock, and a motor that stalls at low speed.
# The VESC ramps its speed at 25,000 ERPM/s, and the stack has 4,614 ERPM to a m/s, so it brakes at 5.4 m/s².
format: 1
name: f1tenth_stock
body: {wheelbase: 0.25, front: 0.455, rear: 0.125, width: 0.31}
steering: {left: 0.313, right: 0.263, rate: 3.2, lag: 0.06, error: 0.015, play: 0.003}
drive:
  {forward: 2.0, reverse: 1.0, acceleration: 3.0, lateral_acceleration: 3.0, braking: 5.4, lag: 0.1, dead_band: 0.5}
timing: {delay: 0.04}
odometry: {position_error: 0.005, heading_error: 0.005, scan_matching: false}
# A simulated car: its odometry never drifts, and no obstacle is too dark for its lidar.
drift: {distance: 0, sideways: 0, skid: 0, heading: 0, turn: 0, gyro: 0, matched_position: 0, matched_heading: 0}
lidar: {x: 0.27, beams: 1080, range: 10.0, dark_range: 10.0, rate: 40.0, range_error: 0.01}
