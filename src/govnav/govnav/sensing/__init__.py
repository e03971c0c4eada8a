"""Odometry and scans, checked and put into the `odom` frame."""
