"""Driving another planner's path."""
