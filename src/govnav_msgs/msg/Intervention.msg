# What the guard made of another driver's command, and why. Places are in the header's frame.
std_msgs/Header header
float64 asked_stamp       # s, when the driver's command arrived
float64 asked_speed       # m/s
float64 asked_steering    # rad
float64 speed             # m/s, as sent to the car
float64 steering          # rad, as sent to the car
string change             # passed, clipped, steered, braked or stopped
string cause              # unless it passed: a name from govnav.reasons.Reason or govnav.limits.Limit
string key                # the key, parameter or topic that would change that, if there is one
string text               # the cause, for people
float64[] point           # x, y of what is in the way; empty if nothing is
float64[] crash           # x, y, yaw of the rear axle where the driver would have crashed; empty if it would not have
bool certified            # false while no certificate covers the car
