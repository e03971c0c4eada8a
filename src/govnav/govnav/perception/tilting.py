"""Whether the car is pitching or rolling. A planar lidar's line on the ground then moves, and looks like a wall."""

from __future__ import annotations

import math

import numpy as np

from govnav.messages import Imu
from govnav.vehicle import Vehicle

FADING = 0.2
"""s, the time constant with which a change of tilt is forgotten."""
TILT = 0.015
"""rad of such a change that a gyro's bias and a firm suspension stay within."""


class Tilting:
    """Sums the gyro's rates across the yaw axis, in whatever frame and unit `imu.axis` says that they are."""

    def __init__(self, vehicle: Vehicle) -> None:
        x, y, z = vehicle.imu.axis
        self._across = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
        self._tilt, self._stamp = np.zeros(3), -math.inf

    def on_imu(self, imu: Imu) -> None:
        """Take a sample."""
        if math.isfinite(imu.stamp + sum(imu.rates)):
            elapsed, self._stamp = imu.stamp - self._stamp, imu.stamp
            if 0 <= elapsed < FADING:
                self._tilt = self._tilt * math.exp(-elapsed / FADING) + self._across @ imu.rates * elapsed
            else:
                self._tilt = np.zeros(3)

    def at(self, stamp: float) -> bool:
        """Return whether the car tilts at this time. Without recent samples, it is taken not to."""
        return abs(stamp - self._stamp) < FADING and math.hypot(*self._tilt) > TILT
