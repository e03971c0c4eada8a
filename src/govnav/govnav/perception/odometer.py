"""Odometry, corrected by scan matching, with an account of what it may still have lost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from govnav.geometry import Pose
from govnav.messages import Command, Matching, Odometry, Scan
from govnav.perception.drift import EXACT, Error, Mistiming, Trip, wheel_rates
from govnav.perception.history import MEMORY, History
from govnav.perception.matching import NO_FIT, ScanMatcher
from govnav.perception.sweep import Sweep, SweepReader
from govnav.perception.wheels import DeadReckoning, SentAngles
from govnav.vehicle import Vehicle

ORIGIN = Pose(0.0, 0.0, 0.0)
LOST_SCANS, LOST_TIME = 2, 0.2
"""The least failed matches in a row, and seconds, after which the kept surfaces are given up."""
LARGEST_STEP = Error(0.05, 0.02)
"""The most, in widths of the car and in radians, by which the output is corrected in 20 ms."""
LEVER = 3.0
"""Widths of the car. A turn is weighed against a shift by how far it moves a place this far away."""


@dataclass(frozen=True)
class Match:
    """Where a scan puts the rear axle in the middle of its sweep, in the frame of the odometer's output.

    `residual` (m) is the root mean square of the surface that fitted, and `share` how much of it did.
    """

    stamp: float
    pose: Pose
    quality: Matching
    residual: float
    share: float


class PlainOdometer:
    """Passes odometry through."""

    def on_scan(self, scan: Scan) -> None:
        """Ignore a scan."""

    def on_command(self, command: Command) -> None:
        """Ignore a command."""

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the measurement."""
        return odometry


class MatchingOdometer:
    """Reckons by the corrected wheels, and moves their frame so that each scan fits the earlier ones.

    From one match to the next, the pose is within the vehicle file's `odometry` errors and drifts at the matched
    rates. Whatever goes beyond that is added to `drift`: the wheels' own bound when a match is overdue or does not
    show every direction, and the excess of any correction that those errors do not explain.

    A scan whose stamp wanders shows where the car has been, but not quite when. It corrects only what no moment within
    `lidar.stamp_error` explains, so while the car moves the wheels' bound applies, and every correction counts.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.last_match: Match | None = None
        self._vehicle, self._rates = vehicle, wheel_rates(vehicle)
        self._matcher = ScanMatcher(vehicle)
        self._raw, self._history = History(vehicle), History(vehicle)
        self._sweeps = SweepReader(vehicle, self._history)
        self._reckoning: DeadReckoning | None = None
        self._trip: Trip | None = None
        self._mistiming, self._sent = Mistiming(vehicle), SentAngles(vehicle)
        self._wheels = self._output = Odometry(0.0, ORIGIN, 0.0)
        self._fitted = self._believed = self._shown = ORIGIN
        """Where the wheels' frame lies by the last match; by what is certain of that; and in the output."""
        self._mistimed = False
        self._driven = 0.0
        self._totals, self._unbooked, self._doubt = EXACT, EXACT, (EXACT, EXACT)
        """The drift so far; the wheels' since the last match; and theirs since each of the last two matches."""
        self._hidden, self._slide = ORIGIN, (0.0, 0.0, 0.0)
        self._quality, self._matched_at, self._failures = Matching.WHEELS, -math.inf, math.inf
        lidar = vehicle.lidar
        self._overdue = 1.6 / lidar.rate + lidar.latency + 2 * lidar.stamp_error + 1 / vehicle.odometry.rate
        self._patience = max(LOST_SCANS, LOST_TIME * lidar.rate)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan. It is matched when the odometry that covers it has come."""
        self._sweeps.add(scan)

    def on_command(self, command: Command) -> None:
        """Take a command that was sent to the car."""
        self._sent.add(command)

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the corrected measurement. One that is not finite or out of order changes nothing."""
        self._raw.drop_future(odometry.stamp + MEMORY)
        epoch, fresh = self._raw.epoch, not self._raw.samples
        if not self._raw.add(Odometry(odometry.stamp, odometry.pose, odometry.speed)):
            finite = math.isfinite(sum(odometry.pose) + odometry.speed)
            return replace(self._output, stamp=odometry.stamp) if finite else odometry
        if self._reckoning is None or fresh or epoch != self._raw.epoch:
            wheels, late = self._resume(odometry), 0.0
        else:
            wheels = self._reckoning.step(odometry, self._sent)
            late = self._mistiming.add(self._reckoning.curvature, wheels.speed, wheels.stamp - self._wheels.stamp)
        self._wheels = wheels
        self._history.drop_future(wheels.stamp)
        self._history.add(wheels)
        self._book(wheels, late)
        halfway = None if self._shown is self._believed else self._shown.compose(wheels.pose)
        for sweep in self._sweeps.take(wheels.stamp + MEMORY):
            self._match(sweep)
        if not 0 <= wheels.stamp - self._matched_at <= self._overdue:
            self._quality = Matching.WHEELS
        if self._quality is Matching.WHEELS or self._mistimed:
            self._totals, self._unbooked = self._totals.plus(self._unbooked), EXACT
        elif self._quality is Matching.CORRIDOR:
            self._book_slide()
        pose = self._follow(wheels.pose)
        if halfway is not None:  # To whoever last saw the pose halfway through a correction, the rest of it is drift.
            self._totals = self._totals.plus(Error(halfway.distance(pose), abs(pose.yaw - halfway.yaw)))
        position, heading = self._totals
        self._output = Odometry(wheels.stamp, pose, wheels.speed, (position, heading), self._quality, self._slide)
        return self._output

    def _resume(self, odometry: Odometry) -> Odometry:
        """Start reckoning, or go on from the last pose after the car's odometry or its clock has jumped."""
        last, speed, pose = self._wheels, self._vehicle.wheels.scale * odometry.speed, odometry.pose
        if self._reckoning is not None:
            time = min(abs(odometry.stamp - last.stamp), MEMORY)
            pose = last.pose.compose(Pose(last.speed * time, 0.0, 0.0))
            distance = max(abs(speed), abs(last.speed)) * time
            unknown = Error(distance, distance * max(self._vehicle.max_curvature))
            self._totals = self._totals.plus(unknown)
            self._doubt = self._doubt[0].plus(unknown), self._doubt[1].plus(unknown)
        if odometry.stamp <= last.stamp:
            self._failures = math.inf
        self._reckoning = DeadReckoning(self._vehicle, odometry, pose)
        return Odometry(odometry.stamp, pose, speed)

    def _book(self, wheels: Odometry, late: float) -> None:
        """Count what the wheels may have lost since their last sample, with `late` (rad) for the steering's timing."""
        self._trip = self._trip or Trip(self._vehicle, wheels)
        drift, (distance, error) = self._vehicle.drift, self._trip.add(wheels, self._rates)
        self._driven, error = self._driven + distance, Error(error.position, error.heading + late)
        self._totals = self._totals.plus(Error(distance * drift.matched_position, distance * drift.matched_heading))
        self._unbooked, self._doubt = (
            self._unbooked.plus(error),
            (self._doubt[0].plus(error), self._doubt[1].plus(error)),
        )

    def _book_slide(self) -> None:
        """Own up to the wheels' error along a corridor, and to the turn that goes with it if the corridor bends."""
        length, self._unbooked = self._unbooked.position, Error(0.0, self._unbooked.heading)
        (x, y, bend), (total, cos, sin) = self._hidden, self._slide
        self._totals = self._totals.plus(Error(length, length * abs(bend)))
        self._slide = total + length, cos + length * (x * x - y * y), sin + length * 2 * x * y

    def _match(self, sweep: Sweep) -> None:
        sensor, stamp, now = self._vehicle.odometry, sweep.stamp + abs(sweep.duration) / 2, self._wheels
        if (car := self._history.pose_at(stamp, MEMORY)) is None:
            return
        # A scan comes late, so the stretch since the last scan began before the last match was made.
        position, heading = self._doubt[0]
        doubt = Error(
            position + max(sensor.position_error, 0.01 * self._vehicle.body.width),
            heading + max(sensor.heading_error, 0.003),
        )
        fit = NO_FIT
        if self._failures < math.inf:
            fit = self._matcher.match(sweep, self._fitted, car, doubt, self._driven)
        if fit is NO_FIT:
            self._failures += 1
            if self._failures >= self._patience:
                self._matcher.restart(sweep, self._fitted, self._driven)
                self._failures, self._doubt = 0, (self._doubt[1], EXACT)
        else:
            before, was_mistimed = self._believed.compose(now.pose), self._mistimed
            self._fitted = fit.change.compose(self._fitted)
            self._believe(car, stamp)
            after = self._believed.compose(now.pose)
            # The corrections of mistimed scans add up, where those of noise do not.
            explained = not (was_mistimed or self._mistimed)
            shift = before.distance(after) - explained * math.sqrt(2) * sensor.position_error
            turn = abs(after.yaw - before.yaw) - explained * sensor.heading_error
            self._totals = self._totals.plus(Error(max(shift, 0.0), max(turn, 0.0)))
            self._failures, self._doubt = 0, (self._doubt[1], EXACT)
        if fit.quality is Matching.MATCHED:
            self._unbooked = self._doubt[0] if self._quality is Matching.MATCHED else EXACT
        elif fit.quality is Matching.CORRIDOR:
            self._unbooked = Error(self._unbooked.position, self._doubt[0].heading)
        self._quality, self._hidden, self._matched_at = fit.quality, fit.hidden, now.stamp
        self.last_match = Match(stamp, self._fitted.compose(car), fit.quality, fit.residual, fit.share)

    def _believe(self, car: Pose, stamp: float) -> None:
        """Give the last match the moment, within the stamp's error, at which the car was believed nearest to it."""
        sensor, doubt = self._vehicle.odometry, self._vehicle.lidar.stamp_error
        believed, self._believed, self._mistimed = self._believed, self._fitted, False
        early, late = (self._history.pose_at(stamp + side * doubt, MEMORY) for side in (-1, 1))
        if early is None or late is None:
            return
        if early.distance(late) <= sensor.position_error and abs(late.yaw - early.yaw) <= sensor.heading_error:
            return
        matched, scale = self._fitted.compose(car), np.array([1.0, 1.0, LEVER * self._vehicle.body.width])
        start = np.array(believed.compose(early))
        way, wanted = (believed.compose(late) - start) * scale, (matched - start) * scale
        share = min(max(float(wanted @ way / (way @ way)), 0.0), 1.0)
        then = self._history.pose_at(stamp + (2 * share - 1) * doubt, MEMORY) or car
        self._believed, self._mistimed = matched.compose(then.inverse()), True

    def _follow(self, wheels: Pose) -> Pose:
        """Return the output's pose, one step nearer to that of the last match."""
        wanted = self._believed.compose(wheels)
        if self._shown is self._believed:
            return wanted
        pose = self._shown.compose(wheels)
        largest = LARGEST_STEP.position * self._vehicle.body.width
        steps = max(pose.distance(wanted) / largest, abs(wanted.yaw - pose.yaw) / LARGEST_STEP.heading)
        steps *= self._vehicle.odometry.rate / 50
        if steps <= 1:
            self._shown = self._believed
            return wanted
        pose = Pose(*(old + (new - old) / steps for old, new in zip(pose, wanted, strict=True)))
        self._shown = pose.compose(wheels.inverse())
        return pose
