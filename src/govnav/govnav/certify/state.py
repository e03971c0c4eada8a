"""The `State` that a certificate starts from, gathered from the measurements and the controller's word."""

from __future__ import annotations

import numpy as np

from govnav.certify import observer
from govnav.certify.car import Car, Sensors
from govnav.certify.certifier import assumptions
from govnav.certify.types import Lags, State
from govnav.geometry import Array, wrap
from govnav.messages import ControllerState
from govnav.perception.drift import Mark
from govnav.perception.inputs import Inputs
from govnav.vehicle import Vehicle

INSTANT = 1e-5
"""s. A state has a command, even if the car answers at once and has only just been measured."""


class StateKeeper:
    """Runs the observer from each measurement to the next. `car` is what is assumed of the car now."""

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        self.car, self.trim = Car.of(vehicle), 0.0
        self.sensors = Sensors.of(vehicle, inputs.drift.rates, False)
        self._vehicle, self._inputs, self._source = vehicle, inputs, (inputs.drift.rates, False)
        self._memory, self._last = observer.unknown(self.car, 0.0), (0, Mark(-np.inf, *[0.0] * 4))  # type: ignore[arg-type]

    def observe(self, told: ControllerState, until: float) -> None:
        """Move on to the newest measurement, if the commands are known `until` then. If some are not, start afresh."""
        history, drift, delay = self._inputs.history, self._inputs.drift, self.car.delay
        if (odometry := history.latest) is None or odometry.stamp > until + delay:
            return
        if (source := (drift.rates, odometry.gyro)) != self._source:
            self.sensors, self._source = Sensors.of(self._vehicle, *source), source
        (epoch, last), mark, commands = self._last, drift.latest, told.commands
        if mark.stamp == last.stamp:
            return
        began, turned, lost = last.stamp - delay, 0.0, 0.0
        if epoch == history.epoch and commands.item(0, observer.STAMP) - self.car.period <= began < mark.stamp - delay:
            turned, lost = wrap(mark.pose.yaw - last.pose.yaw), max(mark.heading - last.heading, 0.0)
        else:
            began, speed = mark.stamp - delay, float(np.abs(commands[:, observer.SPEED]).max())
            self._memory = observer.unknown(self.car, speed)
        observer.observe(
            assumptions(self.car, self.sensors), self._memory, commands, began, mark.stamp - delay, turned, lost
        )
        self._last = history.epoch, mark

    def state(self, told: ControllerState, until: float, coming: Array) -> State | None:
        """Return the state of a car that holds its last command `until` a time, and is then sent those `coming`."""
        car, odometry = self.car, self._inputs.history.latest
        if odometry is None or odometry.stamp != self._last[1].stamp:
            return None
        committed = observer.pieces(told.commands, min(odometry.stamp - car.delay, until - INSTANT), until)
        if len(coming):
            committed = np.concatenate((committed, np.column_stack((np.full(len(coming), car.period), coming))))
        lags, pose = Lags._make(self._memory[: observer.SEEN].tolist()), odometry.pose
        reckoned = pose.yaw if odometry.reckoned is None else odometry.reckoned
        return State(
            until - car.period,
            odometry.stamp,
            pose,
            lags,
            committed,
            len(coming),
            reckoned,
            odometry.gyro,
            self.trim,
            car,
            self.sensors,
        )
