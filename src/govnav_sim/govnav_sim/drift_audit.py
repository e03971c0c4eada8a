"""Checks the stack's account of its own drift against the true car."""

from __future__ import annotations

import math
from collections import deque

from govnav.geometry import Pose, wrap
from govnav.messages import Odometry
from govnav.perception.drift import DriftLog, Mark
from govnav.perception.history import History
from govnav.vehicle import Vehicle
from govnav_sim.tick import Tick

_SPACING, _PAST = 0.1, 20  # s between the poses that are compared, and how many earlier ones each is compared with
_ROUNDING = 1e-6  # m and rad


class DriftAudit:
    """Proved space shrinks by what the odometry may have lost. `used` is the largest share of that it really lost.

    It compares motions of up to two seconds, allowing for the noise at both ends. `vehicle` is what the stack is told.
    While the heading is reckoned by the gyro, its changes are held against the bounds in `imu` too.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.used = 0.0
        self._noise, self._history, self._log = vehicle.odometry, History(vehicle), DriftLog(vehicle)
        self._past: deque[tuple[Mark, Pose]] = deque(maxlen=_PAST)
        self._gyro = vehicle.imu
        self._reckoned: deque[tuple[float, float, float]] = deque(maxlen=_PAST)
        """The stamp, the reckoned heading and the true one."""

    def on_tick(self, tick: Tick) -> None:
        """Take note of the odometry that the stack was given in this tick."""
        for odometry in tick.odometry:
            epoch = self._history.epoch
            if not self._history.add(odometry):
                continue
            if epoch != self._history.epoch:
                self._past.clear()
            self._compare_turns(odometry, tick)
            self._log.add(self._history.samples[-1], self._history.epoch)
            if not self._past or odometry.stamp > self._past[-1][0].stamp + _SPACING - _ROUNDING:
                self._compare(self._log.latest, tick.simulator.true_pose_of(odometry))

    def _compare_turns(self, odometry: Odometry, tick: Tick) -> None:
        gyro, past, stamp, reckoned = self._gyro, self._reckoned, odometry.stamp, odometry.reckoned
        if reckoned is None or not odometry.gyro:
            past.clear()
            return
        true = tick.simulator.true_pose_of(odometry).yaw
        for then, seen, real in past:
            allowed = 2 * gyro.heading_error + gyro.scale_error * abs(true - real) + gyro.bias_error * (stamp - then)
            self.used = max(self.used, abs(reckoned - seen - (true - real)) / (allowed + _ROUNDING))
        if not past or stamp > past[-1][0] + _SPACING - _ROUNDING:
            past.append((stamp, reckoned, true))

    def _compare(self, mark: Mark, true: Pose) -> None:
        noise = self._noise
        for earlier, truly in self._past:
            seen, real, drift = (
                earlier.pose.inverse().compose(mark.pose),
                truly.inverse().compose(true),
                mark.since(earlier).plus(self._log.uncounted),
            )
            position = (
                drift.position + math.sqrt(8) * noise.position_error + math.hypot(*seen[:2]) * noise.heading_error
            )
            heading = drift.heading + 2 * noise.heading_error
            shares = (
                seen.distance(real) / (position + _ROUNDING),
                abs(wrap(seen.yaw - real.yaw)) / (heading + _ROUNDING),
            )
            self.used = max(self.used, *shares)
        self._past.append((mark, true))
