"""Whether the car is still where its certificate says."""

from __future__ import annotations

import math

from govnav.certify import types
from govnav.certify.types import Certificate
from govnav.geometry import Array, wrap
from govnav.messages import Odometry
from govnav.perception.drift import Error


def _row_at(certificate: Certificate, stamp: float) -> int:
    """Return the funnel's row that ends the step in which a time lies."""
    row = certificate.funnel[:, types.TIME].searchsorted(stamp - certificate.state.measured - 1e-6)
    return min(max(int(row), 1), len(certificate.funnel) - 1)


def ahead_of(certificate: Certificate, stamp: float) -> Array:
    """Return the part of the zone that the car may still cover after a time."""
    row = certificate.funnel[_row_at(certificate, stamp) - 1]
    passed = certificate.ends.searchsorted(row[types.DISTANCE] - row[types.ALONG])
    return certificate.zone[min(int(passed), len(certificate.zone) - 1) :]


def has_strayed(certificate: Certificate, odometry: Odometry, lost: Error) -> bool:
    """Return whether a measurement is outside the funnel, by more than noise and the drift that was `lost`."""
    state, row = certificate.state, _row_at(certificate, odometry.stamp)
    one, other = certificate.funnel[row - 1 : row + 1].tolist()
    share = (odometry.stamp - state.measured - one[types.TIME]) / (other[types.TIME] - one[types.TIME])
    x, y, yaw = (one[at] + min(max(share, 0.0), 1.0) * (other[at] - one[at]) for at in (types.X, types.Y, types.ANGLE))
    dx, dy, shift = odometry.pose.x - x, odometry.pose.y - y, 2 * state.sensors.position + lost.position
    along, across = dx * math.cos(yaw) + dy * math.sin(yaw), dy * math.cos(yaw) - dx * math.sin(yaw)
    bend, reach = max(abs(one[types.BEND]), abs(other[types.BEND])), other[types.ALONG] + shift
    turned = max(one[types.TILT], other[types.TILT]) + bend * reach + state.sensors.heading + lost.heading
    return not (
        abs(along) <= reach
        and abs(across) <= max(one[types.ACROSS], other[types.ACROSS]) + shift + bend * reach**2
        and abs(wrap(odometry.pose.yaw - yaw)) <= turned
    )
