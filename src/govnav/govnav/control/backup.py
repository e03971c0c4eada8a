"""Stopping a car whose controller has died while the car holds its last command."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from govnav.control.base_controller import BaseController
from govnav.control.estimator import REST
from govnav.messages import Command, ControllerState, Odometry, Reference
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import SILENT_PERIODS, odometry_timeout


class Backup:
    """Listens to the controller, and brakes in its place when it falls silent."""

    def __init__(self, vehicle: Vehicle, build: Callable[[Vehicle], BaseController]) -> None:
        self._vehicle, self._build = vehicle, build
        self._patience = SILENT_PERIODS / vehicle.timing.rate
        self._state: ControllerState | None = None
        self._shadow: BaseController | None = None
        self._heard = self._stamp = -math.inf

    def step(
        self, now: float, state: ControllerState | None, reference: Reference | None, odometry: Odometry | None
    ) -> Command | None:
        """Return a drive command if the controller's last `state` has been its last for too long.

        The car brakes along the leg of `reference`, or without one holds its steering.
        """
        overslept = not 0 <= now - self._stamp <= self._patience  # Then the silence may be the governor's own.
        self._stamp = now
        if state is not self._state or (overslept and self._shadow is None):
            self._state, self._shadow, self._heard = state, None, now
        if state is None or now - self._heard <= self._patience - 1 / self._vehicle.timing.rate:
            return None
        if self._shadow is None:
            self._shadow = self._build(self._vehicle)
            self._shadow.take_over(state, reference, now)
        fresh = odometry is not None and now - odometry.stamp <= odometry_timeout(self._vehicle)
        if odometry is not None:
            self._shadow.on_odometry(odometry)
        command, reported = self._shadow.step(now)
        # The model may be out of date, so never ask for more speed than the car is seen to have.
        most = abs(odometry.speed) if odometry is not None and fresh else 0.0
        if self._shadow.holding and abs(reported.speed) < REST * self._vehicle.top_speed:
            return command
        return replace(command, speed=min(max(command.speed, -most), most))
