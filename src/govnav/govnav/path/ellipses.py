"""Where the rear axle is at some moments of a committed stop. Each ellipse encloses both chains' bounds then."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array
from govnav.path.certifier import Tube
from govnav.path.swing import OFFSET
from govnav.vehicle import Vehicle

MOMENTS = 4
"""Ellipses on the way, evenly spread over the stop's time. One more holds the car at rest."""
SETTLING = 5.0
"""Lags of the motor after which the car counts as at rest. The last ellipse allows for the coasting that is left."""


def stop_ellipses(tube: Tube, vehicle: Vehicle, drift: float) -> Array:
    """Return rows of (stamp, x, y, yaw, along, across). The odometry may lose `drift` metres in each."""
    places, rate = tube.travel.places, vehicle.timing.rate
    delay, last = vehicle.timing.delay * rate, len(places) - 2
    rows = []
    for tick in sorted(
        {round(delay + 0.5 + last * k / (MOMENTS + 1)) for k in range(MOMENTS)} if len(tube.speeds) else ()
    ):
        if 0 <= (early := math.floor(tick - delay)) < last - 1:
            rows.append((tube.stamp + tick / rate, *_enclose(tube, places[early, 0], places[early + 1, 1], drift)))
    least, most = places[-1]
    least -= max(least - places[last, 0], 0.0) * math.exp(-SETTLING)
    resting = math.ceil(last + delay + SETTLING * vehicle.drive.lag * rate)
    return np.array([*rows, (tube.stamp + resting / rate, *_enclose(tube, least, most, drift))])


def _enclose(tube: Tube, least: float, most: float, drift: float) -> tuple[float, float, float, float, float]:
    """Return the least ellipse round the box that holds the axle between two distances, as odometry will show them."""
    leg = tube.leg
    least, most = least - drift * abs(least), most / (1 - min(drift, 0.5))
    first, last = (
        min(max(round((tube.s + at - tube.first) / leg.spacing), 0), len(tube.swing) - 1) for at in (least, most)
    )
    swing = tube.swing[first : last + 1]
    offsets = leg.direction * np.array([swing[:, OFFSET].min(), swing[:, OFFSET + 1].max()])

    x, y, yaw = np.array([leg.floats_at(s)[:3] for s in tube.s + np.linspace(least, most, 5)]).T
    points = (x + 1j * y)[:, None] + 1j * np.exp(1j * yaw)[:, None] * offsets
    local = points * np.exp(-1j * yaw[2])
    low, high = complex(local.real.min(), local.imag.min()), complex(local.real.max(), local.imag.max())
    centre, half = (low + high) / 2 * np.exp(1j * yaw[2]), (high - low) / math.sqrt(2)
    return float(centre.real), float(centre.imag), float(yaw[2]), half.real, half.imag
