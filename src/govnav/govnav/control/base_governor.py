"""What the governors of both laws share: their inputs, the monitor and the backup braking."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from govnav.control.backup import Backup
from govnav.control.base_controller import BaseController
from govnav.control.monitor import Monitor
from govnav.geometry import Array, Pose
from govnav.messages import Cloud, ControllerState, Odometry, Scan
from govnav.perception.inputs import Inputs
from govnav.perception.masks import Masks
from govnav.reasons import Reason
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD


class BaseGovernor(ABC):
    """A law adds the rest of `govnav.stack.Governor`: how it takes a plan, and how it certifies a reference."""

    def __init__(
        self, vehicle: Vehicle, controller: Callable[[Vehicle], BaseController], handled: tuple[Reason, ...] = ()
    ) -> None:
        self._vehicle, self._period = vehicle, 1 / vehicle.timing.rate
        self._inputs, self._monitor = Inputs(vehicle), Monitor(vehicle, handled)
        self._backup = Backup(vehicle, controller)
        self._state: ControllerState | None = None
        self._answered: ControllerState | None = None
        self._speed_limit, self._stamp = math.inf, -math.inf

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._inputs.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self._inputs.on_scan(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud."""
        self._inputs.on_cloud(cloud)

    def set_speed_limit(self, speed: float | None) -> None:
        """Drive no faster than this (m/s). None lifts the limit."""
        self._speed_limit = math.inf if speed is None else speed if speed > 0 else 0.0

    def set_masks(self, masks: Masks) -> None:
        """Keep out of these keep-outs, and within these speed limits."""
        self._inputs.restrictions.use(masks)

    def place_masks(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies in the odometry's. None holds the car until that is known."""
        self._inputs.restrictions.place(anchor)

    def set_emergency_stop(self, on: bool) -> None:
        """Brake and hold the car, or release it."""
        self._monitor.emergency = on

    def is_free(self, points: Array) -> NDArray[np.bool_]:
        """Return which rows of (x, y) are proved free now. The car's own footprint is."""
        return self._inputs.is_free(points)

    def returns(self) -> Array:
        """Return the hits of the newest scan that was used, as rows of (x, y)."""
        return self._inputs.free_space.returns()

    def hazards(self) -> dict[Reason, Array]:
        """Return where 3D sensors find the way `too_high`, `too_low` or with `no_ground`, as rows of (x, y)."""
        return self._inputs.hazards()

    def movers(self) -> Array:
        """Return what is seen to move, as rows of (x, y, velocity along x and y, radius)."""
        return self._inputs.tracker.movers(self._stamp)

    @abstractmethod
    def _forget(self, clock: bool) -> None:
        """Drop the plan and the references, after a jump of the odometry or, with `clock`, of the time."""

    @abstractmethod
    def _breach(self, state: ControllerState) -> Reason | None:
        """Return how the certificate in force has been broken, if it has."""

    def _is_news(self, state: ControllerState) -> bool:
        """Return whether a state is later than the last, or is from a clock that has gone back."""
        return self._state is None or not self._state.stamp - HOLD < state.stamp <= self._state.stamp

    def _find_fault(self, now: float) -> Reason | None:
        """Add the scans that have come, and return the most pressing fault."""
        state, went_back, self._stamp = self._state, now < self._stamp, now
        sensed = self._inputs.update(now, state is not None and state.at_rest)
        if went_back or sensed is Reason.ODOMETRY_JUMP:
            self._forget(went_back)
        if went_back:
            self._monitor.raise_alarm(Reason.CLOCK_JUMP, now)
        fault = self._monitor.fault(now, sensed, state)
        if fault is None and state is not None and (breach := self._breach(state)):
            return self._monitor.raise_alarm(breach, now)
        return fault or sensed
