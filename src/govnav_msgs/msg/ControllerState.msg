# The state from which the controller's next tick starts, predicted across the actuators' delay, in the odom frame.
float64 stamp            # s
string reason            # a name from govnav.reasons.Reason
float64[3] pose          # x, y, yaw of the rear axle
float64 speed
float64 acceleration
float64 steering
bool at_rest
float64 reference_basis  # the basis of the reference in force
float64[] errors         # the cartesian law's error state
float64[] commands       # rows of 5: stamp, speed, steering, modelled speed, modelled steering
string surprise          # a reason's name if the car strays from its file, but too little to brake for; else empty
int64 odometry_run       # `run` of the corrected odometry that the pose comes from; 0 for the car's own
float64 odometry_age     # s, of the measurement from which the pose was predicted
