"""Gazebo Harmonic models and worlds, written from vehicle files and maps."""
