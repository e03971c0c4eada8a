# What the governor is doing, and what the planner needs to join its next plan to the committed path. Odom frame.
float64 stamp             # s
string reason             # a name from govnav.reasons.Reason
float64[3] pose           # x, y, yaw of the rear axle
float64 speed
float64 steering
bool at_rest
bool certified            # false while no certificate covers the car
int64 plan_id             # the stamp (ns) of the plan being followed; 0 for none
int32 leg_index           # cusps passed
int64 rejected_id         # the last plan that was turned down
string rejection          # and why
Leg ahead                 # the committed path from the car to a little beyond g
float64 g                 # the governor's arc length on `ahead`
float64[2] point          # the governor's position
float64[] refused_at      # x, y of what holds the governor back; empty if nothing does
float64[2] max_curvature  # 1/m, left and right, that a plan may use
string limited_by         # what holds the car below its top speed: a name from govnav.limits.Limit, a reason, or empty
string limit_key          # the key, parameter or topic that would change that, if there is one
Intervention intervention # while another driver has the car; otherwise its `change` is empty
