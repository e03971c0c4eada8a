"""The life of a goal: its waypoints, waiting, and giving up."""
