"""What the planner does when the way seems shut, or the governor refuses to go on."""
