"""The subcommands of `govnav`. Each imports what is slow to load only when it runs."""
