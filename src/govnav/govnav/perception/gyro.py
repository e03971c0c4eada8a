"""The turn that dead reckoning takes from the IMU's gyro, for as long as the gyro can be believed.

While it is, any change of heading is right to `2 heading_error + scale_error |turn| + bias_error t`.
"""

from __future__ import annotations

import copy
import math
from collections import deque
from enum import Enum
from typing import Any, NamedTuple

from govnav.geometry import Pose
from govnav.messages import Imu, Odometry
from govnav.perception.drift import EXACT, Error, Rates, wheel_error
from govnav.perception.history import MEMORY
from govnav.vehicle import Gyro, Vehicle

LONGEST_GAP = 2.5
"""Periods of the IMU between two samples. So one may be lost, and two may not."""
FASTEST = 35.0
"""rad/s. No car turns so fast, and it is the widest range of a MEMS gyro, 2000°/s."""
PARKED = 0.5
"""s after the wheels stop by which the car has too. The gyro's bias then no longer turns the heading."""
STILL = 1e-3
"""m/s, below which the wheels stand."""
PROBATION, LONGEST_PROBATION = 1.0, 10.0
"""s for which a gyro that has failed must agree before it is believed again."""


class GyroFault(str, Enum):
    """Why the gyro is not believed. Each value completes a sentence that starts with "The IMU"."""

    SILENT = "sends no usable samples, or they come later than imu.rate and imu.latency say"
    FROZEN = "repeats the same rates"
    SPARSE = "is too slow or too late for imu.heading_error"
    SCANS = "disagrees with scan matching"
    WHEELS = "disagrees with the wheels"
    TURNING = "shows a turn while the car stands"


class YawIntegral:
    """The gyro's heading, by the trapezoid rule. A gap in the samples starts it afresh, in another `epoch`.

    A real gyro is noisy, so a sample that repeats all three rates is no news, and counts as lost.
    """

    def __init__(self, gyro: Gyro) -> None:
        self.epoch, self.is_repeating = 0, False
        self._gyro, self._gap = gyro, LONGEST_GAP / gyro.rate
        self.reach = self._gap - 0.5 / gyro.rate + gyro.latency + max(gyro.delay, 0.0)
        """s beyond the newest sample for which the heading is extrapolated."""
        self._samples: deque[tuple[float, float, float]] = deque()
        """The time of the motion, the yaw rate and the heading."""
        self._rates = (math.nan,) * 3

    def __deepcopy__(self, memo: dict[int, Any]) -> YawIntegral:
        twin = copy.copy(self)
        twin._samples = self._samples.copy()
        return twin

    def add(self, imu: Imu) -> None:
        """Take a sample. One that is not finite, out of range or out of order is ignored."""
        gyro, samples, (x, y, z) = self._gyro, self._samples, imu.rates
        time, rate = imu.stamp - gyro.delay, gyro.axis[0] * x + gyro.axis[1] * y + gyro.axis[2] * z - gyro.bias
        self.is_repeating, self._rates = (x, y, z) == self._rates, (x, y, z)
        if self.is_repeating or not (math.isfinite(time) and abs(rate) < FASTEST):
            return
        if not samples or abs(time - samples[-1][0]) > self._gap:
            self.epoch += 1
            self._samples = deque([(time, rate, 0.0)])
        elif time > samples[-1][0]:
            before, last_rate, heading = samples[-1]
            samples.append((time, rate, heading + (last_rate + rate) / 2 * (time - before)))
            while samples[0][0] < time - MEMORY:
                samples.popleft()

    def at(self, time: float) -> float | None:
        """Return the heading (rad), or None if the samples do not reach this time.

        Beyond the newest one the yaw acceleration is held, so the error is of third order in the time bridged.
        """
        samples = self._samples
        if len(samples) < 2 or not samples[0][0] <= time <= samples[-1][0] + self.reach:
            return None
        index = len(samples) - 1
        while index > 1 and samples[index - 1][0] > time:
            index -= 1
        (start, first, _), (end, last, heading) = samples[index - 1], samples[index]
        # Stamps that are given on arrival can bunch, which must not make a steep slope of the noise.
        slope = (last - first) / (max(end - start, 1 / self._gyro.rate) if time > end else end - start)
        return heading + (time - end) * (last + slope * (time - end) / 2)


class Evidence(NamedTuple):
    """Sums over a stretch: the gyro's turn less a witness's, what both may lose (rad), and its time, turn, length."""

    difference: float = 0.0
    allowed: float = 0.0
    time: float = 0.0
    turn: float = 0.0
    distance: float = 0.0


class Cusum:
    """Page's two-sided test: is there a stretch, ending now, on which `|difference| > allowed + noise`?"""

    def __init__(self, noise: float) -> None:
        self._noise = noise
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        self._worst = [Evidence(), Evidence()]

    def add(self, step: Evidence) -> Evidence | None:
        """Take the next step. Return such a stretch if there is one, and then start afresh."""
        for side, sign in enumerate((1, -1)):
            total = Evidence(*map(float.__add__, self._worst[side], step))
            excess = sign * total.difference - total.allowed
            if excess > self._noise:
                self.reset()
                return total
            self._worst[side] = total if excess > 0 else Evidence()
        return None


class Turn(NamedTuple):
    """A step's turn (rad), whether the gyro measured it, and what earlier ones prove to have lost beyond its bounds."""

    angle: float
    by_gyro: bool = False
    lost: Error = EXACT


class GyroMonitor:
    """Chooses between the gyro and the wheels, whose drift is within `rates`.

    The gyro is tested against scan matching, and against the wheels wherever scans do not vouch for it. After a fault
    it must agree for twice the time, and through twice the turn, that it took to notice the fault.
    """

    def __init__(self, vehicle: Vehicle, rates: Rates) -> None:
        self.fault: GyroFault | None = GyroFault.SILENT
        self._vehicle, self._rates, self._curvature = vehicle, rates, max(vehicle.max_curvature)
        self._integral = YawIntegral(vehicle.imu)
        noise = 2 * (vehicle.imu.heading_error + vehicle.odometry.heading_error)
        self._scans, self._wheels = Cusum(noise), Cusum(noise)
        self._given: tuple[int, float] | None = None
        """The integral's epoch and heading at the last step, as they were known then."""
        self._matched: tuple[int, float, float, Pose] | None = None
        """The same at the last match, with its time and its pose."""
        self._probation = self._owed = (0.0, 0.0)
        """The time and the turn through which the gyro must agree, and what is left of them."""
        lidar = vehicle.lidar
        unchecked = max(self._integral.reach, 2 / lidar.rate + lidar.latency)
        self._doubts: deque[float] = deque(maxlen=math.ceil(unchecked * vehicle.odometry.rate) + 1)
        """The most that each of the last few steps lost, by the wheels' word."""
        self._lost = EXACT
        self._stood = self._speed = 0.0

    def on_imu(self, imu: Imu) -> None:
        """Take a sample."""
        self._integral.add(imu)

    def step(self, before: Odometry, after: Odometry, late: float = 0.0, understeer: float = 0.0) -> Turn:
        """Return the turn between two samples of the wheels.

        Beyond their rates, those may have lost `late` (rad) by `Mistiming`, and the share `understeer` by `Slipping`.
        """
        time, distance = after.stamp - before.stamp, before.pose.distance(after.pose)
        wheels, gyro = after.pose.yaw - before.pose.yaw, self._vehicle.imu
        self._stood = self._stood + time if distance <= STILL * time else 0.0
        self._speed = after.speed
        turn = self._measure(before.stamp, after.stamp)
        if turn is not None:
            own = wheel_error(self._rates, self._curvature, distance, abs(wheels), time).heading + late
            own += max(abs(turn), abs(wheels)) * understeer
            allowed = own + gyro.scale_error * abs(turn) + gyro.bias_error * time
            if found := self._wheels.add(Evidence(turn - wheels, allowed, time, abs(wheels), distance)):
                self._fail(GyroFault.TURNING if self._stood else GyroFault.WHEELS, found)
            else:
                self._owed = self._owed[0] - time, self._owed[1] - abs(wheels)
                if max(self._owed) <= 0:
                    self.fault, self._probation = None, (0.0, 0.0)
                    self._doubts.append(abs(turn - wheels) + own)
        lost, self._lost = self._lost, EXACT
        if turn is None or self.fault:
            return Turn(wheels, False, lost)
        return Turn(0.0 if self._stood > PARKED else turn, True, lost)

    def on_match(self, stamp: float, pose: Pose | None, bend: float = 0.0) -> None:
        """Take the pose that a scan shows, or None if it shows none. `bend` (1/m) is that of a bare corridor."""
        last, heading, epoch = self._matched, self._integral.at(stamp), self._integral.epoch
        self._matched = None if pose is None or heading is None else (epoch, heading, stamp, pose)
        if pose is None or heading is None or last is None or last[0] != epoch:
            return
        gyro, drift, (_, earlier, then, was) = self._vehicle.imu, self._vehicle.drift, last
        turn, time, distance = pose.yaw - was.yaw, abs(stamp - then), pose.distance(was)
        allowed = gyro.scale_error * abs(turn) + gyro.bias_error * time
        allowed += (drift.matched_heading + drift.distance * abs(bend)) * distance
        if found := self._scans.add(Evidence(heading - earlier - turn, allowed, time, abs(turn), distance)):
            # What was lost before this scan has been corrected by it.
            self._fail(GyroFault.SCANS, Evidence(time=found.time, turn=found.turn))
        else:
            self._wheels.reset()

    def _measure(self, start: float, end: float) -> float | None:
        """Return the gyro's turn, with the correction of what the last step had to extrapolate."""
        integral, given = self._integral, self._given
        first, last = integral.at(start), integral.at(end)
        self._given = None if last is None else (integral.epoch, last)
        if first is None or last is None or (given and given[0] != integral.epoch):
            fault = GyroFault.FROZEN if integral.is_repeating else GyroFault.SILENT
            if self.fault is None or any(self._probation):  # One that has yet to speak owes nothing.
                self._fail(fault, Evidence())
            self.fault = fault
            return None
        if given and abs(given[1] - first) > self._vehicle.imu.heading_error:
            self._fail(GyroFault.SPARSE, Evidence(given[1] - first))
        return last - (given[1] if given else first)

    def _fail(self, fault: GyroFault, found: Evidence) -> None:
        if self.fault is None:
            heading = abs(found.difference) + found.allowed + sum(self._doubts)
            recent = abs(self._speed) * len(self._doubts) / self._vehicle.odometry.rate
            self._lost = Error(heading * max(found.distance, recent), heading)
        self._doubts.clear()
        time, turn = self._probation
        time, turn = max(time, 2 * found.time, PROBATION), max(turn, 2 * found.turn)
        self.fault = fault
        self._probation = self._owed = min(time, LONGEST_PROBATION), min(turn, math.pi)


def turned(pose: Pose, before: Odometry, after: Odometry, turn: float, slip: float) -> Pose:
    """Return `pose` moved by the wheels' step, with this turn in place of theirs, and the rear `slip` that it makes."""
    (x, y, yaw), to, speed = before.pose, after.pose, (before.speed + after.speed) / 2
    cos, sin = math.cos((yaw + to.yaw) / 2), math.sin((yaw + to.yaw) / 2)
    ahead, aside = cos * (to.x - x) + sin * (to.y - y), cos * (to.y - y) - sin * (to.x - x)
    aside -= slip * speed * abs(speed) * (turn - (to.yaw - yaw))
    cos, sin = math.cos(pose.yaw + turn / 2), math.sin(pose.yaw + turn / 2)
    return Pose(pose.x + cos * ahead - sin * aside, pose.y + sin * ahead + cos * aside, pose.yaw + turn)
