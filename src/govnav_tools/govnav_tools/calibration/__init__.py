"""Measuring a car's delay, lags, steering and error bounds from a recorded drive."""
