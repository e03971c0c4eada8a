# A straight drive or a spell of teleoperation. planner_node repeats it while it lasts, and governor_node answers each.
int64 id           # 0 calls off the last one
bool teleop        # the joystick drives, and the next three do not count
float64 distance   # m along the car's heading; negative backwards
float64 speed      # m/s, positive
float64 traveled   # m so far
string outcome     # a name from govnav.behaviours.Outcome, once it is over
string text        # why
