# What the controller may do, in the odom frame.
float64 basis       # the stamp of the controller state from which this was certified
bool brake          # stop as hard as possible, whatever the basis
float64[2] point    # the cartesian law goes here, and keeps the rear axle in the ellipse about it
float64 heading     # whose first axis points this way
float64[2] room     # and whose semi-axes are these
float64[] commands  # the path law's rows of 4, one for each tick from the basis on: speed, wheel angle, distance, acceleration
float64[] feedback  # the law that corrects the wheel angle, in rows of `columns`; empty for a stop without feedback
uint32 columns
int32 first         # the row of `feedback` for the basis's tick
bool gyro           # whether the feedback relies on the IMU
float64 trim        # the share by which the motor is taken to run faster than the vehicle file says
