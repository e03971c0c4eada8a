"""What govnav's launch files share. It imports no other part of govnav: `ros2 launch` runs the system's Python."""
