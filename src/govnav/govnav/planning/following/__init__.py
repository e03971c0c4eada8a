"""Driving along a route: fitting a line to it, keeping to that, and getting round what stands on it."""
