# A stretch of path that is driven in one direction. Without nodes, there is none.
int8 direction   # 1 forward, -1 in reverse
float64 spacing  # m between nodes
float64 start    # m, the first node's arc length
float64 end      # m, where driving ends
float64[] nodes  # rows of 4: x, y, yaw, curvature
