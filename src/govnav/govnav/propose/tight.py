"""Tight tracking, for a leg that ends in a slow straight, as into a dock. Nothing here is trusted.

Ordinary steering is soft, to leave the lock for bends, and a steady error of the wheels leaves it an offset of 3.2
wheelbases a radian at any speed. A slow straight has steering to spare, for faster poles and for integral action.
"""

from __future__ import annotations

import math

import numpy as np

from govnav.control.estimator import REST
from govnav.control.finish import TIGHT_POLE
from govnav.geometry import Array
from govnav.propose.route import CURVATURE, Route
from govnav.propose.steering import Place
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import SLOW

STRAIGHT = 0.02
"""rad of steering under which a leg is straight."""
LONGEST = 4.0
"""Wheelbases before the end of a leg within which tracking may be tight. That is more than any approach needs."""
INTEGRAL = 0.5
"""The share of `TIGHT_POLE` at which a steady error dies away. With more, the lag of the servo makes the car weave."""
WINDUP = 0.15
"""rad, the most steering that the integral may add. No calibrated car's error is as large."""
EASING = 0.9
"""s, the time constant with which the last of the way dies away. It is longer than a localization's lag."""
CRAWL = 2.0
"""The least speed on the way, in those at which the car counts as at rest."""


class TightTracking:
    """`gains` and the integral of the offset put three poles at `TIGHT_POLE`, and one at a share of that."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._wheelbase, self._slow = vehicle.body.wheelbase, SLOW * vehicle.top_speed * (1 + 1e-6)
        self._crawl = CRAWL * REST * vehicle.top_speed
        self._easing = EASING + vehicle.drive.lag
        self._pole = pole = TIGHT_POLE / self._wheelbase
        self.gains = np.array([(1 + 3 * INTEGRAL) * pole**3, 3 * (1 + INTEGRAL) * pole**2, (3 + INTEGRAL) * pole])
        self._by_integral = INTEGRAL * pole**4 / float(self.gains[0])
        self._speeds: Array | None = None
        self._from = math.inf
        """The arc length at which the slow straight of the route with those speeds begins."""
        self._plan_id = self._leg_id = 0
        self._s = self._offset = self._integral = 0.0

    def holds(self, route: Route, s: float) -> bool:
        """Return whether the rest of a route's leg, from an arc length on, is slow and straight."""
        if route.speeds is not self._speeds:
            leg, self._speeds = route.leg, route.speeds
            last = min(int((leg.end - leg.start) / leg.spacing), len(route.shape) - 1)
            first = max(last - int(LONGEST * self._wheelbase / leg.spacing), 0)
            bent = np.abs(route.shape[first : last + 1, CURVATURE]) * self._wheelbase > STRAIGHT
            others = np.flatnonzero(bent | (route.speeds[first : last + 1] > self._slow))
            first += int(others[-1]) + 1 if len(others) else 0
            self._from = leg.start + first * leg.spacing if first <= last else math.inf
        return s >= self._from

    def speed(self, route: Route, s: float) -> float:
        """Return the most speed (m/s) at an arc length. The end of a plan's last straight is crawled up to.

        A parked car does not set off again for a centimetre, so the localization has to settle before it stops.
        """
        if route.later or route.cancelled or not self.holds(route, s):
            return math.inf
        return max((route.leg.end - s) / self._easing, self._crawl)

    def integrate(self, route: Route, s: float, place: Place) -> Place:
        """Return the place with the offset's integral up to an arc length added, as the offset that it is worth."""
        pole, driven = self._pole, s - self._s
        if route.leg_id != self._leg_id or abs(driven) > self._wheelbase:
            # From this value the offset dies away as with three poles, and does not overshoot.
            self._integral = -(3 * place.offset + (3 * place.heading + place.excess / pole) / pole) / pole
        else:
            if route.plan_id != self._plan_id:  # The same goes for the step to a line that has been moved.
                self._integral -= 3 * (place.offset - self._offset - place.heading * driven) / pole
            most = WINDUP / self._wheelbase * self.gains[2] / (INTEGRAL * pole**4) + 3 * abs(place.offset) / pole
            self._integral = min(max(self._integral + place.offset * driven, -most), most)
        self._plan_id, self._leg_id, self._s, self._offset = route.plan_id, route.leg_id, s, place.offset
        return place._replace(offset=place.offset + self._by_integral * self._integral)
