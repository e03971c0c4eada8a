"""Whether the car answers its commands as the vehicle file says."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from govnav.actuation.model import Actuators
from govnav.derived.timing import SILENT_PERIODS
from govnav.messages import Odometry
from govnav.reasons import Reason
from govnav.sensing.drift import Error, Stretch, wheel_error, wheel_rates
from govnav.vehicle import LARGEST_TRANSFER, LOCK_SCRUB, Vehicle

WINDOW = 0.5
"""s over which the car is compared with its model."""
SLACK, GROSS = 1.5, 3.0
"""The multiples of what the file's bounds explain at which a difference is a surprise, and a fault at once."""
LASTING = 2 * WINDOW
"""s after which a surprise is a fault. One bump or skid has left the window by then."""


class Finding(NamedTuple):
    """An assumption that the car's response does not keep, and whether by so much or for so long that it must stop."""

    reason: Reason
    is_fault: bool


class Totals(NamedTuple):
    """Running sums up to an odometry sample: what was measured less what was expected, and what may explain it."""

    stamp: float
    distance_error: float
    distance_allowance: float
    turn_error: float
    turn_allowance: float
    reported_error: float
    reported_allowance: float


class ResponseMonitor:
    """Compares the distance and the turn that odometry measures with those of the actuators' model."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._totals: deque[Totals] = deque()
        self._last: Odometry | None = None
        self._model = (0.0, 0.0)
        self._rates = wheel_rates(vehicle, corrected=False)
        self._surprised_at = math.inf

    def reset(self) -> None:
        """Start afresh, as when commands or odometry have been interrupted."""
        self._totals.clear()
        self._last, self._surprised_at = None, math.inf

    def check(self, odometry: Odometry, actuators: Actuators) -> Finding | None:
        """Take the newest odometry, with an unwrapped heading, and return the assumption that it breaks, if any."""
        last, self._last = self._last, odometry
        if last is None or odometry.stamp - last.stamp > SILENT_PERIODS / self._vehicle.odometry.rate:
            self._totals = deque([Totals(odometry.stamp, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)])
        elif odometry.stamp > last.stamp:
            self._totals.append(self._advance(last, odometry, actuators))
            while self._totals[0].stamp < odometry.stamp - WINDOW:
                self._totals.popleft()
        return self._judge()

    def _advance(self, last: Odometry, odometry: Odometry, actuators: Actuators) -> Totals:
        car, elapsed = self._vehicle, odometry.stamp - last.stamp
        pieces = actuators.motion(last.stamp - car.timing.delay, odometry.stamp - car.timing.delay)
        distance, turn = sum(piece[0] for piece in pieces), sum(piece[1] for piece in pieces)
        speed, curvature = distance / elapsed, turn / distance if abs(distance) > 1e-9 else self._model[1]
        speed_change, curvature_change = abs(speed - self._model[0]), abs(curvature - self._model[1])
        self._model = (speed, curvature)

        yaw = (last.pose.yaw + odometry.pose.yaw) / 2
        step = (odometry.pose.x - last.pose.x) * math.cos(yaw) + (odometry.pose.y - last.pose.y) * math.sin(yaw)
        drive_time = car.timing.delay_error + car.drive.lag_error
        steering_time = car.timing.delay_error + car.steering.lag_error + car.tyres.yaw_lag * abs(speed)
        lateral = speed**2 * abs(curvature)
        understeer = car.tyres.understeer + LOCK_SCRUB * car.tyres.slip * (car.body.wheelbase * curvature) ** 2
        moved = min(car.tyres.transfer * speed_change / elapsed, LARGEST_TRANSFER)
        understeer += 2 * (car.tyres.slip + car.tyres.understeer) * moved / (1 - moved**2)
        angle_error = car.steering.error + understeer * lateral
        curvature_error = angle_error * (1 / car.body.wheelbase + car.body.wheelbase * curvature**2)
        distance_allowance = car.drive.gain_error * abs(distance) + drive_time * speed_change
        turn_allowance = (
            curvature_error * abs(distance)
            + distance_allowance * abs(curvature)
            + steering_time * abs(speed) * curvature_change
        )
        lost, before = self._drift(last, odometry, Stretch(abs(distance), abs(turn), elapsed)), self._totals[-1]
        return Totals(
            odometry.stamp,
            before.distance_error + step - distance,
            before.distance_allowance + distance_allowance + lost.position,
            before.turn_error + odometry.pose.yaw - last.pose.yaw - turn,
            before.turn_allowance + turn_allowance + lost.heading,
            before.reported_error + step - elapsed * (odometry.speed + last.speed) / 2,
            before.reported_allowance + elapsed * car.odometry.speed_error + 0.25 * abs(step) + lost.position,
        )

    def _drift(self, last: Odometry, odometry: Odometry, stretch: Stretch) -> Error:
        """Return what the odometry itself may have lost between two samples."""
        if last.drift is None or odometry.drift is None:
            return wheel_error(self._vehicle, self._rates, stretch)
        return Error(odometry.drift[0] - last.drift[0], odometry.drift[1] - last.drift[1])

    def _judge(self) -> Finding | None:
        old, new, sensor = self._totals[0], self._totals[-1], self._vehicle.odometry
        position_noise = 2 * math.sqrt(2) * sensor.position_error + 0.01 * self._vehicle.body.wheelbase
        heading_noise = 2 * sensor.heading_error + 0.003
        found = None
        for reason, error, noise in (
            (Reason.ODOMETRY_SPEED, 5, position_noise),
            (Reason.SPEED_RESPONSE, 1, position_noise),
            (Reason.STEERING_RESPONSE, 3, heading_noise),
        ):
            excess = abs(new[error] - old[error]) / (noise + new[error + 1] - old[error + 1])
            if excess > SLACK:
                self._surprised_at, found = min(self._surprised_at, new.stamp), found or reason
                if excess > GROSS or new.stamp - self._surprised_at > LASTING:
                    return Finding(found, True)
        if found is None:
            self._surprised_at = math.inf
            return None
        return Finding(found, False)
