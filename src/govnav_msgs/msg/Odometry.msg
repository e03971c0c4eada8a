# The rear axle's motion as odometry_node has corrected it, with what that may still have lost.
float64 stamp         # s, that of the car's own odometry
string frame          # the corrected frame
float64[3] pose       # x, y, yaw
float64 speed         # m/s, negative in reverse
float64[2] drift      # m and rad: running totals of the bound on the error, which only grow; NaN if matching is off
float64[3] slide      # running totals of the part of that bound which lies along a bare corridor
string matching       # matched, corridor, wheels or off: a name from govnav.messages.Matching
float64 reckoned      # rad, the heading by dead reckoning alone, which no scan has corrected; not wrapped
bool gyro             # whether that now comes from the IMU, and not from the wheels
string odom_frame     # the frame of the car's own odometry
float64[3] odom_pose  # where that frame now lies in the corrected one
int64 run             # differs each time odometry_node starts, since the corrected frame then starts anew
