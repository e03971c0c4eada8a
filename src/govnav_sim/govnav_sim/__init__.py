"""The simulator, its reports and the `govnav` command."""
