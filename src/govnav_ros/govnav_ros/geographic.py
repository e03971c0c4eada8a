"""Places in latitude and longitude. This module needs no ROS."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array

SPAN = 1.0
"""Degrees from the middle of the others within which a place must lie. A receiver without a fix often logs (0, 0), and
`navsat_transform_node` may die of a place that is far outside its UTM zone."""
DEGREE = 111_195.0
"""m along a meridian, on a sphere of the Earth's mean radius."""
MARGIN = 1e-4
"""Degrees round a route, so that its box has an area even if it runs due north."""


def check_places(places: Array, name: Callable[[int], str]) -> None:
    """Raise `InputError` for the first row of (latitude, longitude, ...) that is not on Earth, or not near the rest."""
    if not len(places):
        return
    if (wrong := ~(np.abs(places[:, :2]) <= (90, 360)).all(axis=1)).any():
        cause = "is not a latitude and a longitude in degrees"
    else:
        near = _unwrapped(places)
        fixes = near[places[:, :2].any(axis=1)] if places[:, :2].any() else near
        wrong = (np.abs(near - np.quantile(fixes, 0.5, axis=0, method="lower")) > SPAN).any(axis=1)
        cause = f"is more than {SPAN:g} degree from the others"
    for index in np.flatnonzero(wrong)[:1]:
        raise InputError(f"{name(int(index))}, ({places[index, 0]:g}, {places[index, 1]:g}), {cause}")


def flat_earth(places: Array) -> Array:
    """Return rows of (latitude, longitude) as rough metres east and north of the first."""
    north, east = (_unwrapped(places) - places[0]).T * DEGREE
    return np.column_stack([east * np.cos(np.radians(places[0, 0])), north])


class Survey:
    """Nine `samples` of (latitude, longitude, 0) round a route, from whose points on the map all of its own follow.

    Asking for each of thousands of rows would take minutes. A map projection is smooth, so a quadratic holds it to
    about a millimetre over 10 km.
    """

    def __init__(self, places: Array) -> None:
        near = _unwrapped(places)
        self._middle, self._half = (near.max(axis=0) + near.min(axis=0)) / 2, np.ptp(near, axis=0) / 2 + MARGIN
        self._grid = np.array([(u, v) for u in (-1.0, 0.0, 1.0) for v in (-1.0, 0.0, 1.0)])
        latitude, longitude = (self._middle + self._grid * self._half).T
        self.samples = np.column_stack([np.clip(latitude, -90, 90), _wrapped(longitude), np.zeros(len(latitude))])

    def to_map(self, points: Array, places: Array) -> Array:
        """Return the rows of (x, y) for these places, given the samples' `points`."""
        offsets = np.column_stack([places[:, 0] - self._middle[0], _wrapped(places[:, 1] - self._middle[1])])
        return _monomials(offsets / self._half) @ np.linalg.lstsq(_monomials(self._grid), points, rcond=None)[0]


def _monomials(rows: Array) -> Array:
    u, v = rows.T
    return np.column_stack([np.ones(len(rows)), u, v, u * u, u * v, v * v])


def _wrapped(degrees: Array) -> Array:
    return (degrees + 180) % 360 - 180


def _unwrapped(places: Array) -> Array:
    """Return (latitude, longitude) with no jump at the antimeridian."""
    return np.column_stack([places[:, 0], places[0, 1] + _wrapped(places[:, 1] - places[0, 1])])
