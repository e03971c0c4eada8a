# A 1:10 car. Units are SI; docs/vehicle.md lists every key.
format: 1
name: f1tenth
body: {wheelbase: 0.33, front: 0.455, rear: 0.125, width: 0.31}
steering: {left: 0.4189, right: 0.4189, rate: 3.2, lag: 0.06, error: 0.015, play: 0.003}
drive: {forward: 2.0, reverse: 1.0, acceleration: 3.0, lateral_acceleration: 3.0, braking: 6.0, lag: 0.1}
timing: {delay: 0.04}
tyres: {grip: 10.0}
odometry: {position_error: 0.005, heading_error: 0.005, scan_matching: false}
# A simulated car: its odometry never drifts, and no obstacle is too dark for its lidar.
drift: {distance: 0, sideways: 0, skid: 0, heading: 0, turn: 0, gyro: 0, matched_position: 0, matched_heading: 0}
lidar: {x: 0.27, beams: 1080, range: 10.0, dark_range: 10.0, rate: 40.0, range_error: 0.01}
