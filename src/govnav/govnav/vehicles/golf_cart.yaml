# A two-seat cart, about four times the size of a 1:10 car. Typical figures, not those of a measured vehicle.
format: 1
name: golf_cart
body: {wheelbase: 1.65, front: 2.0, rear: 0.4, width: 1.2}
steering: {left: 0.55, right: 0.55, rate: 0.8, lag: 0.15, lag_error: 0.015, error: 0.01}
drive:
  forward: 4.0
  reverse: 1.5
  acceleration: 1.5
  lateral_acceleration: 1.5
  braking: 3.5
  jerk: 8.0
  lag: 0.25
  lag_error: 0.025
timing: {delay: 0.08, delay_error: 0.01}
tyres: {slip: 0.012, understeer: 0.007, yaw_lag: 0.007}
odometry: {position_error: 0.02, heading_error: 0.005, speed_error: 0.05}
lidar: {x: 1.9, beams: 1080, range: 30.0, rate: 25.0, range_error: 0.03, thinnest_obstacle: 0.15}
goal: {position: 0.5, heading: 0.15}
