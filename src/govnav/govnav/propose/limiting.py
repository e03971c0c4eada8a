"""Which of its limits holds the car below its top speed. This is only for people to read."""

from __future__ import annotations

import math

import numpy as np

from govnav.certify.types import Refusal
from govnav.geometry import Pose, wrap
from govnav.limits import Limit
from govnav.perception.returns import best_dark_range
from govnav.propose.cruise import TURNING_SHARE, Comfort, Road, ordinary_stop
from govnav.propose.derating import Derating
from govnav.propose.drafting import Situation
from govnav.propose.route import CURVATURE, SLOPE
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import STATIONS_PER_WHEELBASE
from govnav.vehicle.tuning import derive_tuning

FULL, BINDING = 0.97, 0.85
"""The shares of its top speed at which the car is not held back, and of a limit's speed from which that binds."""
LINGER = 0.3
"""s for which a limit is still named while the car feels its way along it."""
NEAR = 0.3
"""The share of a range within which the edge of proved space is put down to that range."""
REFUSALS = {
    Reason.OBSTACLE: Limit.NARROW_GAP,
    Reason.TOO_HIGH: Limit.NARROW_GAP,
    Reason.TOO_LOW: Limit.NARROW_GAP,
    Reason.NO_GROUND: Limit.GROUND,
    Reason.KEEP_OUT: Limit.KEEP_OUT,
    Reason.TOO_CLOSE: Limit.PEOPLE,
    Reason.STEERING_LIMIT: Limit.STEERING_BOUND,
}

Cause = Limit | Reason


class Limiting:
    """Finds the limit that allows the least speed here, given ordinary braking for what lies ahead."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle, stated, lidar, unslipped = (
            vehicle,
            Comfort.of(vehicle),
            vehicle.lidar,
            Derating(vehicle).limits(1),
        )
        self._stated = stated._replace(  # What is kept in hand for a slope is not put down to the grip.
            braking=min(stated.braking, unslipped.slowing),
            turning=min(stated.turning, TURNING_SHARE * unslipped.turning),
        )
        self._ranges = {
            Limit.LIDAR_RANGE: derive_tuning(vehicle).sight,
            Limit.BEAM_SPACING: lidar.thinnest_obstacle * (lidar.beams - 1) / lidar.field_of_view,
            Limit.DARK_RANGE: vehicle.dark_range,
        }
        self._last: tuple[Cause, float] = Limit.ACCELERATION, -math.inf

    def of_refusal(self, refusal: Refusal | None, pose: Pose) -> Limit:
        """Return the limit behind a refusal. Without one, it is the room beside the zone."""
        if refusal is None or refusal.reason in REFUSALS:
            return REFUSALS[refusal.reason] if refusal else Limit.NARROW_GAP
        if refusal.reason is Reason.MOTION_LIMIT:  # Braking is refused where the car is, and a bend where that is.
            ahead = abs(pose.inverse().compose(Pose(*refusal.point, 0.0)).x)
            return (
                Limit.BEND if ahead > self._vehicle.body.wheelbase / STATIONS_PER_WHEELBASE / 2 else Limit.BRAKING_BOUND
            )
        lidar = self._vehicle.lidar
        x, y, _ = pose.compose(Pose(lidar.x, lidar.y, lidar.yaw)).inverse().compose(Pose(*refusal.point, 0.0))
        if abs(wrap(math.atan2(y, x))) > lidar.field_of_view / 2 and not self._vehicle.other_lidars:
            return Limit.FIELD_OF_VIEW
        ranges = *self._ranges.items(), (Limit.DARK_RANGE, best_dark_range(self._vehicle))
        miss, limit = min((abs(math.hypot(x, y) - far) / (far + 1e-9), each) for each, far in ranges)
        if limit is Limit.DARK_RANGE and self._ranges[limit] >= self._ranges[Limit.LIDAR_RANGE]:
            limit = Limit.LIDAR_RANGE
        return limit if miss < NEAR else Limit.HIDDEN

    def find(self, now: Situation, comfort: Comfort, way: Road, cap: Cause, barrier: Limit) -> Cause | None:
        """Return what limits a car that drives as it wants to, given what set the way's top speed and its end."""
        (position, speed, acceleration, _), stated = now.motion, self._stated
        if speed >= FULL * self._vehicle.top_speed:
            return None
        ramp = comfort.braking**2 / comfort.jerk / 2
        stopping = math.sqrt(ramp**2 + 2 * comfort.braking * max(way.end - position, 0.0)) - ramp
        end = barrier if way.end < now.route.leg.end else Limit.STOP_AHEAD
        bend, rate = self._by_shape(comfort, way, position, speed)
        allowed: list[tuple[float, Cause]] = [
            (way.top_speed, cap),
            (stopping, Limit.GRIP if end is Limit.STOP_AHEAD and comfort.braking < stated.braking else end),
            (bend, Limit.GRIP if comfort.turning < stated.turning else Limit.BEND),
            (rate, Limit.STEERING_RATE),
        ]
        least, cause = min(allowed, key=lambda each: each[0])
        if least < FULL * self._vehicle.top_speed and (speed >= BINDING * least or acceleration < 0):
            return self.note(now, cause)
        if 0 <= now.outset.state.stamp - self._last[1] < LINGER and acceleration < BINDING * comfort.acceleration:
            return self._last[0]
        return Limit.GRIP if comfort.acceleration < stated.acceleration else Limit.ACCELERATION

    def note(self, now: Situation, cause: Cause) -> Cause:
        """Note that this limit binds now, and return it."""
        self._last = cause, now.outset.state.stamp
        return cause

    def _by_shape(self, comfort: Comfort, way: Road, position: float, speed: float) -> tuple[float, float]:
        """Return the speeds (m/s) from which the car can slow for the bends ahead, and for the steering's rate."""
        first = min(max(int((position - way.start) / way.spacing), 0), len(way.shape) - 1)
        far = min(ordinary_stop(comfort, speed, comfort.acceleration) + way.lead, way.end - position)
        rows = way.shape[first : first + max(int(far / way.spacing), 0) + 1]
        slowing = 2 * comfort.braking * np.maximum(np.arange(len(rows)) * way.spacing - way.lead, 0.0)
        bends = np.abs(rows[:, CURVATURE]) + 1e-9
        turning = comfort.turning * np.maximum(1 - comfort.tightening * bends, 0.5) / bends
        steering = (comfort.bending / (rows[:, SLOPE] + 1e-9)) ** 2
        return math.sqrt((turning + slowing).min()), math.sqrt((steering + slowing).min())
