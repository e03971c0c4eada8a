"""Replaying recordings through govnav, to say whether a car and its vehicle file are ready."""
