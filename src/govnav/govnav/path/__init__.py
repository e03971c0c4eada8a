"""The `path` law: the stop that the governor commits to, its pace, and the bound on its error."""
