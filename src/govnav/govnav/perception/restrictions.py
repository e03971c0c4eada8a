"""The user's masks, placed by the localization."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array, Pose
from govnav.perception.keep_out import KeepOut
from govnav.perception.masks import Masks
from govnav.vehicle import Vehicle

SLOWING = 0.5
"""The share of ordinary braking with which the car slows for a speed limit ahead."""
LEAVING = 0.3
"""The share of its top speed at which a car leaves a keep-out."""


class Restrictions:
    """`anchor` is where the masks' frame lies, or None while that is not known."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.anchor: Pose | None = Pose(0.0, 0.0, 0.0)
        self.keep_outs: list[KeepOut] = []
        self._vehicle, self._masks, drive = vehicle, Masks(), vehicle.drive
        self._early = vehicle.top_speed * (drive.lag + drive.acceleration / drive.jerk)
        self.reach = self._early + vehicle.top_speed**2 / drive.acceleration
        """m ahead beyond which no speed limit matters yet."""

    def __bool__(self) -> bool:
        return bool(self._masks)

    @property
    def is_inside(self) -> bool:
        """Whether the car is on its way out of a keep-out."""
        return any(pardon.inside for each in self.keep_outs for pardon in each.pardons.values())

    def use(self, masks: Masks) -> None:
        """Replace the masks."""
        kept = {id(each.grid): each for each in self.keep_outs}
        self._masks = masks
        self.keep_outs = [kept.get(id(grid)) or KeepOut(grid, self._vehicle) for grid in masks.keep_out]
        self.place(self.anchor)

    def place(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies."""
        self.anchor = anchor if anchor is not None and math.isfinite(sum(anchor)) else None
        for each in self.keep_outs:
            each.anchor = self.anchor or each.anchor

    def follow(self, pose: Pose) -> None:
        """Note where the car is."""
        for each in self.keep_outs if self.anchor else ():
            each.follow(pose)

    def first_touch(self, polygons: Array) -> tuple[int, tuple[float, float]] | None:
        """Return the first of these convex polygons to touch a keep-out, and where."""
        return min(filter(None, (each.first_touch(polygons) for each in self.keep_outs)), default=None)

    def first_speeding(self, points: Array, speeds: Array) -> tuple[float, float] | None:
        """Return the first of some rows of (x, y) at which its speed (m/s) is above the mask's limit."""
        if self._masks.speed is None or self.anchor is None:
            return None
        over = points[speeds > self._masks.speed.limits(self.anchor, points, self._vehicle.top_speed)]
        return (over.item(0, 0), over.item(0, 1)) if len(over) else None

    def speed_along(self, points: Array, spacing: float) -> float:
        """Return the speed (m/s) from which the car can keep the limits along rows of (x, y), `spacing` (m) apart."""
        top, distances = self._vehicle.top_speed, np.maximum(np.arange(len(points)) * spacing - self._early, 0.0)
        limit = LEAVING * top if self.is_inside else math.inf
        if self._masks.speed is None or self.anchor is None:
            return limit
        limits = self._masks.speed.limits(self.anchor, points, top)
        return min(limit, float(np.sqrt(limits**2 + 2 * SLOWING * self._vehicle.drive.acceleration * distances).min()))
