# One tick's output of the controller: the two inputs of the linearized car, and what is integrated from them.
std_msgs/Header header
float64 jerk           # m/s^3
float64 steering_rate  # rad/s
float64 acceleration   # m/s^2
float64 speed          # m/s, negative in reverse
float64 steering       # rad, positive to the left
