"""When what is out of view stops counting as seen: people put things behind a car that stands, or carry it off."""

from __future__ import annotations

import math
from enum import Enum, auto

from govnav.geometry import Pose
from govnav.vehicle import Vehicle

STOOD = 4.0
"""s for which a car may stand before its proofs lapse. A change of direction, or a new plan, takes less."""
OUTAGE = 1.0
"""s without a usable scan in which the car may have been moved unnoticed."""
SHUFFLE = 0.03
"""m, beyond the odometry's noise, by which a car must move to count as driving."""


class Due(Enum):
    """What to do about the space that has been seen, before and after the sweep at hand is added."""

    NOTHING = auto()
    WATCH = auto()
    """Begin to note what is seen."""
    LAPSE = auto()
    """Let all else lapse, and begin again."""
    RESUME = auto()
    """Let all lapse but what this sweep shows."""


class Ageing:
    """Times how long the car has stood, and how long its lidars have been silent."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._shuffle = SHUFFLE + 4 * vehicle.odometry.position_error
        self._outage = max(OUTAGE, 3 / min(lidar.rate for lidar in vehicle.lidars))
        self._place = Pose(math.inf, math.inf, 0.0)
        self._since, self._last, self._watching = 0.0, math.nan, False

    def due(self, stamp: float, pose: Pose) -> Due:
        """Take the time of a sweep, and where the car is."""
        silence, self._last = abs(stamp - self._last), stamp
        if silence > self._outage:
            self._place, self._since, self._watching = pose, stamp, True
            return Due.RESUME
        if not pose.distance(self._place) < self._shuffle:
            self._place, self._since, self._watching = pose, stamp, False
        if stamp - self._since < STOOD / 2:
            return Due.NOTHING
        watched, self._since, self._watching = self._watching, stamp, True
        return Due.LAPSE if watched else Due.WATCH
