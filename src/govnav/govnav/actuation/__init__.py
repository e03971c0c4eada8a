"""The motor and the servo."""
