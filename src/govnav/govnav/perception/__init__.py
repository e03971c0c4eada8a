"""Scans, odometry and the gyro: where the car is, and what is proved free round it."""
