"""Safe navigation for car-like robots: the algorithms, with no ROS and no clock of their own."""
