"""The simulator on ROS topics, and the nodes as a group of processes."""
