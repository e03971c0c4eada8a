"""Grid A*, Hybrid A* and the curves that finish it."""
