"""What a simulated car may meet that no vehicle file states: a slope, a slippery floor, a person with a joystick."""

from __future__ import annotations

import math
from typing import NamedTuple

from govnav_sim.flaws import Flaws


class Handover(NamedTuple):
    """From `start` until `end` (s), a mux gives the car this speed and steering in place of the commands it is sent."""

    start: float
    end: float
    speed: float = 0.0
    steering: float = 0.0


class ImuFault(NamedTuple):
    """From `start` until `end` (s), the gyro is off by a further `scale` and `bias` (rad/s), or frozen, or silent."""

    start: float = 0.0
    end: float = math.inf
    scale: float = 1.0
    bias: float = 0.0
    frozen: bool = False
    silent: bool = False


_SOUND = ImuFault()


class Hazards(NamedTuple):
    """The floor falls by `slope` (rad) along the map's x axis, where x is within `ramp` (m).

    It passes `grip` (m/s²) from the wheels to the body along the car, and beyond that they spin or lock.
    With `coasting`, a motor that is sent zero or a speed in its dead band lets go, and friction slows the car by that
    much (m/s²). The flaws of a `lidar` replace those of its grade.
    """

    slope: float = 0.0
    ramp: tuple[float, float] = (-math.inf, math.inf)
    grip: float = math.inf
    coasting: float | None = None
    handovers: tuple[Handover, ...] = ()
    lidar: Flaws | None = None
    imu: ImuFault = _SOUND

    def pull(self, x: float, yaw: float) -> float:
        """Return the acceleration (m/s²) that gravity gives a car along its heading."""
        return 9.81 * math.sin(self.slope) * math.cos(yaw) if self.ramp[0] <= x <= self.ramp[1] else 0.0

    def imu_fault(self, time: float) -> ImuFault:
        """Return what is wrong with the IMU at this time, which may be nothing."""
        return self.imu if self.imu.start <= time < self.imu.end else _SOUND

    def handover(self, time: float) -> Handover | None:
        """Return the one that has the car at this time, if any."""
        return next((each for each in self.handovers if each.start <= time < each.end), None)


NO_HAZARDS = Hazards()
