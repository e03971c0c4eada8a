# The planner's progress towards its goal.
float64 stamp               # s
string phase                # idle, active, reached or failed
string text                 # why it failed, or what it is waiting for
float64 distance_remaining  # m
