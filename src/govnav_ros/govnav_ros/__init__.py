"""ROS 2 nodes: thin shells around the classes in `govnav`."""
