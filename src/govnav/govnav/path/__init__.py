"""The `path` law: the stop that the governor commits to, and the bound on its error."""
