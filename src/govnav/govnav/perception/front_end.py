"""The one way from the sensors' messages to sweeps, for the odometer, the governor and the planner."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, Protocol, TypeVar

from govnav.messages import Cloud, Scan
from govnav.perception.drift import DriftLog
from govnav.perception.history import CLOCK_SKEW, SAME_TIME, History
from govnav.perception.lidar import PlanarLidar
from govnav.perception.sweep import Sweep
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

MAX_WAITING = 8
"""Readings of one sensor that wait for their odometry. Older ones are dropped."""


class Reading(Protocol):
    """A message that has been checked, in its sensor's frame."""

    @property
    def end(self) -> float:
        """The time (s) up to which odometry is needed to place it."""


Message = TypeVar("Message", contravariant=True)
Read = TypeVar("Read", bound=Reading)


class Sensor(Protocol[Message, Read]):
    """What the front end needs of each kind of sensor."""

    stamp_delay: float
    """s by which a message's stamp is late."""

    @property
    def fault(self) -> Reason:
        """What to report once its sweeps are overdue: that it is silent, or what was wrong with its newest message."""

    @property
    def looks_back(self) -> bool:
        """Whether it has had a return from behind the car."""

    def read(self, message: Message) -> Read | None:
        """Check a message, and return what it means whatever the car did meanwhile; None if it is malformed."""

    def place(self, reading: Read) -> Sweep | None:
        """Deskew a reading by the odometry, and hold it against the earlier ones. Return None if it is of no use."""

    def forget(self) -> None:
        """Drop all that was placed, since the odometry's frame has jumped."""


def _sensor(vehicle: Vehicle, history: History, index: int, drift: DriftLog | None) -> Sensor[Any, Any]:
    if not vehicle.lidars[index].is_3d:
        return PlanarLidar(vehicle, history, index, drift)
    from govnav.perception.cloud import CloudSensor  # A car without one loads none of its kernels.

    return CloudSensor(vehicle, history, index, whole=drift is not None)


class FrontEnd:
    """Holds each message until the `history` has odometry from after its last beam, then turns it into a `Sweep`.

    With the `drift` of that history, it takes all of the vehicle's `sensors`, and remembers the surfaces that they have
    shown. Without, as for scan matching, it takes only the first, and reads each message alone.
    """

    def __init__(self, vehicle: Vehicle, history: History, drift: DriftLog | None = None) -> None:
        indices = range(1 if drift is None else len(vehicle.lidars))
        self.sensors = [_sensor(vehicle, history, index, drift) for index in indices]
        self._history, self._epoch = history, history.epoch
        self._waiting: list[deque[Reading]] = [deque(maxlen=MAX_WAITING) for _ in indices]
        self._newest = [-math.inf for _ in indices]

    def add(self, message: Scan | Cloud) -> None:
        """Queue a message. One that is older than its predecessor is dropped, and so is an unknown sensor's."""
        index = message.lidar
        if not 0 <= index < len(self.sensors) or (reading := self.sensors[index].read(message)) is None:
            return
        if message.stamp > self._newest[index]:
            self._newest[index] = message.stamp
            self._waiting[index].append(reading)

    def take(self, now: float) -> list[Sweep]:
        """Return the sweeps that can be placed by now: sensor by sensor, and oldest first."""
        sweeps, latest = [], self._history.latest
        jumped, self._epoch = self._epoch != self._history.epoch, self._history.epoch
        for index, (sensor, waiting) in enumerate(zip(self.sensors, self._waiting, strict=True)):
            if self._newest[index] - sensor.stamp_delay > now + CLOCK_SKEW:
                self._newest[index] = -math.inf
                waiting.clear()
            if jumped:
                sensor.forget()
            while waiting and latest is not None and latest.stamp >= waiting[0].end - SAME_TIME:
                if (sweep := sensor.place(waiting.popleft())) is not None:
                    sweeps.append(sweep)
        return sweeps
