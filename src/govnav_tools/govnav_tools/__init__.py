"""The `govnav` command, and the tools for setting up a real car."""
