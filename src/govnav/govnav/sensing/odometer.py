"""Odometry, corrected by scan matching."""

from __future__ import annotations

from govnav.messages import Odometry, Scan
from govnav.vehicle import Vehicle


class PlainOdometer:
    """Passes odometry through."""

    def on_scan(self, scan: Scan) -> None:
        """Ignore a scan."""

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the measurement."""
        return odometry


class MatchingOdometer(PlainOdometer):
    def __init__(self, vehicle: Vehicle) -> None:
        pass
