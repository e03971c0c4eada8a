"""A certificate, as markers and reports show it."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from govnav.certify import types
from govnav.certify.certifier import zone_of
from govnav.certify.types import Certificate
from govnav.geometry import Array, Pose
from govnav.messages import Ellipse, View
from govnav.perception.proved_space import ProvedSpace
from govnav.vehicle.chains import STATIONS_PER_WHEELBASE

WIDEST = 4.0
"""Half widths of the car up to which the clearance is measured."""
MOMENTS = 6
"""Ellipses on the way, evenly spread over the stop's time. One more holds the car at rest."""


class CertificateView(View):
    """A certificate's view. What only people look at is worked out when it is first asked for."""

    certificate: Certificate
    _free_space: ProvedSpace

    @classmethod
    def of(cls, certificate: Certificate, free_space: ProvedSpace) -> View:
        """Return the view of this certificate."""
        view, (x, y) = cls.__new__(cls), certificate.funnel[-1, types.X : types.Y + 1].tolist()
        bound = (
            float(certificate.funnel[:, types.LEADING : types.TRAILING + 1].max()) + certificate.state.sensors.position
        )
        vars(view).update(certificate=certificate, _free_space=free_space, zone=certificate.zone)
        vars(view).update(bound=bound, projected_goal=(x, y))
        return view

    @cached_property
    def stop(self) -> Array:  # type: ignore[override]
        """The funnel's ellipses of the rear axle, at ticks along the stop."""
        state, funnel = self.certificate.state, self.certificate.funnel
        times, period = funnel[:, types.TIME] + state.measured - state.stamp, state.car.period
        last = math.ceil(times[-1] / period + 1e-6)
        moving = bool(self.certificate.candidate.commands[:, 0].any())
        ticks = sorted({1 + (last - 1) * k // MOMENTS for k in range(MOMENTS * moving)} - {last})
        return np.array(
            [(state.stamp + tick * period, *self._ellipse(times, tick * period)) for tick in (*ticks, last)]
        )

    @cached_property
    def ellipsoid(self) -> Ellipse:  # type: ignore[override]
        """The ellipse in which the rear axle comes to rest."""
        _, x, y, yaw, along, across = self.stop[-1].tolist()
        return Ellipse(Pose(x, y, yaw), along, across)

    @cached_property
    def free_space(self) -> Ellipse:  # type: ignore[override]
        """The largest free disc about the place of rest."""
        radius = self._free_space.distance(self.projected_goal, 2 * WIDEST * self.certificate.state.car.half_width)
        return Ellipse(Pose(*self.projected_goal, 0.0), radius, radius)

    @cached_property
    def clearance(self) -> float:  # type: ignore[override]
        """The bound, plus the most by which the zone could be widened."""
        state, direction, funnel = self.certificate.state, self.certificate.candidate.direction, self.certificate.funnel
        slack, step = 0.0, WIDEST * state.car.half_width
        for _ in range(6):
            step /= 2
            wider, _ = zone_of(state, direction, funnel, STATIONS_PER_WHEELBASE, slack + step)
            slack += step * (self._free_space.first_blocked(wider) is None)
        return float(self.bound + slack)

    def _ellipse(self, times: Array, time: float) -> tuple[float, float, float, float, float]:
        """The errors along and across are independent, so this is the ellipsoid of their sum, with equal weights."""
        funnel, noise = self.certificate.funnel, self.certificate.state.sensors.position
        row = min(max(int(times.searchsorted(time - 1e-9)), 1), len(times) - 1)
        one, other = funnel[row - 1], funnel[row]
        share = min((time - times[row - 1]) / (times[row] - times[row - 1]), 1.0)
        x, y, yaw = (one + share * (other - one))[types.X : types.ANGLE + 1].tolist()
        # Within a step the speed is not steady, and in a bend an error along the track curves away from its tangent.
        uneven = share * (1 - share) * (times[row] - times[row - 1]) * abs(other[types.FASTEST] - one[types.FASTEST])
        along, bend = other[types.ALONG] + uneven + noise, np.abs(funnel[:, types.BEND]).max()
        across = max(one[types.ACROSS], other[types.ACROSS]) + noise + along * (bend * along / 2 + abs(self._crab(row)))
        return x, y, yaw, math.sqrt(2) * along * (1 + bend * across), math.sqrt(2) * across

    def _crab(self, row: int) -> float:
        """Return the angle (rad) between the nominal heading and the way that the axle goes in a step."""
        (x, y, yaw), (to_x, to_y, to_yaw) = self.certificate.funnel[
            row - 1 : row + 1, types.X : types.ANGLE + 1
        ].tolist()
        aside = (to_y - y) * math.cos((yaw + to_yaw) / 2) - (to_x - x) * math.sin((yaw + to_yaw) / 2)
        return aside / (math.hypot(to_x - x, to_y - y) + 1e-9)
