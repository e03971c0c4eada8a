# Where the controller may go, in the odom frame.
float64 basis     # the stamp of the controller state from which this was certified
bool brake        # stop as hard as possible, whatever the basis
Leg leg           # the path law goes to arc length g on this leg, with the gains of speed level `level`
int64 leg_id
float64 g
int32 level
float64[2] point  # the cartesian law goes here, and keeps the rear axle in the ellipse about it
float64 heading   # whose first axis points this way
float64[2] room   # and whose semi-axes are these
float64[] speeds  # m/s, the path law's way to g: one for each tick from the basis on
float64[] curvatures  # 1/m, where the path law sends the wheels: one for each row of the leg
float64 trim      # the share by which the motor is taken to run faster than the vehicle file says
