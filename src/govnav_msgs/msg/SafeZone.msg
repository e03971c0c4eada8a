# The certificate in force, in the odom frame, for recording. Nothing depends on it for safety.
float64 stamp              # s, that of the governor's state
uint32 corners             # per polygon
float64[] zone             # x, y of convex polygons whose union contains the body until it is at rest
float64[5] ellipsoid       # x, y, yaw, semi-axis along, semi-axis across
float64[5] free_space      # the same
float64[2] projected_goal
float64 bound              # m by which the zone reaches beyond the nominal body
float64 clearance          # m by which it could
float64[] stop             # rows of 6: stamp, then the funnel's ellipse, which holds the rear axle at that moment of the stop
