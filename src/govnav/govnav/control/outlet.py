"""The last step before the car: cancelling the motor's gain, and making both actuators answer after one delay."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from govnav.vehicle import Vehicle


class Outlet:
    """Holds back the commands of whichever actuator answers sooner, by `timing.motor_lead`."""

    def __init__(self, vehicle: Vehicle) -> None:
        ticks = round(vehicle.timing.motor_lead * vehicle.timing.rate)
        self._gain = vehicle.drive.gain
        self._speeds: deque[float] = deque(maxlen=1 + max(ticks, 0))
        self._angles: deque[float] = deque(maxlen=1 + max(-ticks, 0))

    def send(
        self, speed: float, steering: float, braking: bool, hold: Callable[[float], float] = float
    ) -> tuple[float, float]:
        """Return the speed and the steering to send now. Emergency `braking` and the `hold` are never held back."""
        if braking:
            self._speeds.clear()
        self._speeds.append(speed)
        self._angles.append(steering)
        return hold(self._speeds[0]) / self._gain, self._angles[0]
