"""Whether the car answers its commands as the vehicle file says."""

from __future__ import annotations

import math
from collections import deque
from operator import sub
from typing import NamedTuple

from govnav.control.model import Actuators
from govnav.control.strides import CREEP_SLIP, SLACK, advance, position_noise
from govnav.messages import Odometry
from govnav.perception.drift import wheel_error, wheel_rates
from govnav.reasons import Reason
from govnav.vehicle import LARGEST_TRANSFER, LOCK_SCRUB, Vehicle
from govnav.vehicle.timing import SILENT_PERIODS

WINDOW = 0.5
"""s over which the car is compared with its model."""
GROSS = 3.0
"""The multiple of what the file's bounds explain at which a difference is a fault at once, and not a surprise."""
LASTING = 2 * WINDOW
"""s after which a surprise is a fault. One bump or skid has left the window by then."""
WATCHED = Reason.ODOMETRY_SPEED, Reason.SPEED_RESPONSE, Reason.STEERING_RESPONSE
"""Each may be an effect of those before it."""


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
        self._surprised_at, self._silence = math.inf, SILENT_PERIODS / vehicle.odometry.rate
        self._curvature, sensor = max(vehicle.max_curvature), vehicle.odometry
        self._position_noise, self._pull = position_noise(vehicle), vehicle.speed_error_on_slope
        self._heading_noise = 2 * sensor.heading_error + 0.003

    def reset(self) -> None:
        """Start afresh, as when commands or odometry have been interrupted."""
        self._totals.clear()
        self._last, self._surprised_at = None, math.inf

    def check(self, odometry: Odometry, actuators: Actuators) -> Finding | None:
        """Take the newest odometry, with an unwrapped heading, and return the assumption that it breaks, if any."""
        last, self._last = self._last, odometry
        if last is None or odometry.stamp - last.stamp > self._silence:
            self._totals = deque([Totals(odometry.stamp, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)])
        elif odometry.stamp > last.stamp:
            self._totals.append(self._advance(last, odometry, actuators))
            while self._totals[0].stamp < odometry.stamp - WINDOW:
                self._totals.popleft()
        return self._judge()

    def _advance(self, last: Odometry, odometry: Odometry, actuators: Actuators) -> Totals:
        car, elapsed, distance, turn = self._vehicle, odometry.stamp - last.stamp, 0.0, 0.0
        timing, tyres, wheelbase = car.timing, car.tyres, car.body.wheelbase
        for piece in actuators.motion(last.stamp - timing.delay, odometry.stamp - timing.delay):
            distance, turn = distance + piece[0], turn + piece[1]
        length, (last_speed, last_curvature) = abs(distance), self._model
        self._model = speed, curvature = distance / elapsed, turn / distance if length > 1e-9 else last_curvature
        speed_change, curvature_change = abs(speed - last_speed), abs(curvature - last_curvature)
        speed, curvature = abs(speed), abs(curvature)

        step = advance(last.pose, odometry.pose)
        steering_time = timing.delay_error + car.steering.lag_error + tyres.yaw_lag * speed
        understeer = tyres.understeer + LOCK_SCRUB * tyres.slip * (wheelbase * curvature) ** 2
        moved = min(tyres.transfer * speed_change / elapsed, LARGEST_TRANSFER)
        understeer += 2 * (tyres.slip + tyres.understeer) * moved / (1 - moved**2)
        angle_error = car.steering.error + understeer * (speed**2 * curvature)
        curvature_error = angle_error * (1 / wheelbase + wheelbase * curvature**2)
        distance_allowance = car.drive.gain_error * length + (timing.delay_error + car.drive.lag_error) * speed_change
        distance_allowance += self._pull * elapsed
        turn_allowance = (
            curvature_error * length + distance_allowance * curvature + steering_time * speed * curvature_change
        )

        # What the odometry itself may have lost.
        if last.drift is None or odometry.drift is None:
            lost, lost_turn = wheel_error(self._rates, self._curvature, length, abs(turn), elapsed)
        else:
            lost, lost_turn = odometry.drift[0] - last.drift[0], odometry.drift[1] - last.drift[1]
        before = self._totals[-1]
        return Totals(
            odometry.stamp,
            before.distance_error + step - distance,
            before.distance_allowance + distance_allowance + lost,
            before.turn_error + odometry.pose.yaw - last.pose.yaw - turn,
            before.turn_allowance + turn_allowance + lost_turn,
            before.reported_error + step - elapsed * (odometry.speed + last.speed) / 2,
            before.reported_allowance + elapsed * car.odometry.speed_error + CREEP_SLIP * abs(step) + lost,
        )

    def _judge(self) -> Finding | None:
        now = self._totals[-1]
        _, distance, distance_allowance, turn, turn_allowance, reported, allowance = map(sub, now, self._totals[0])
        excesses = (
            abs(reported) / (self._position_noise + allowance),
            abs(distance) / (self._position_noise + distance_allowance),
            abs(turn) / (self._heading_noise + turn_allowance),
        )
        if not (worst := max(excesses)) > SLACK:
            self._surprised_at = math.inf
            return None
        self._surprised_at = min(self._surprised_at, now.stamp)
        reason = next(reason for reason, excess in zip(WATCHED, excesses, strict=True) if excess > SLACK)
        return Finding(reason, worst > GROSS or now.stamp - self._surprised_at > LASTING)
