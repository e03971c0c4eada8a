"""Odometry, corrected by scan matching, with an account of what it may still have lost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from govnav.geometry import Pose, wrap
from govnav.messages import Cloud, Command, Imu, Matching, Odometry, Scan
from govnav.perception.drift import EXACT, Error, Mistiming, Slipping, Trip, gyro_rates, wheel_rates
from govnav.perception.front_end import FrontEnd
from govnav.perception.gyro import GyroFault, GyroMonitor, Turn, turned
from govnav.perception.history import MEMORY, History
from govnav.perception.matching import NO_FIT, ScanMatcher
from govnav.perception.sweep import Sweep
from govnav.perception.tilting import Tilting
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


class _GyroInput:
    """How either odometer takes its IMU."""

    _gyro: GyroMonitor | None

    @property
    def gyro_fault(self) -> GyroFault | None:
        """Why the vehicle's IMU is not in use, if it has one."""
        return self._gyro.fault if self._gyro else None

    def on_imu(self, imu: Imu) -> None:
        """Take a sample of the IMU."""
        if self._gyro:
            self._gyro.on_imu(imu)


class PlainOdometer(_GyroInput):
    """Passes the car's pose and speed through. Only `reckoned` takes its turn from the IMU, if the vehicle has one."""

    def __init__(self, vehicle: Vehicle | None = None) -> None:
        self._gyro = None
        if vehicle is not None and vehicle.imu.rate:
            self._gyro = GyroMonitor(vehicle, wheel_rates(vehicle, corrected=False))
        self._last: Odometry | None = None
        self._reckoned = 0.0

    def on_scan(self, scan: Scan) -> None:
        """Ignore a scan."""

    def on_cloud(self, cloud: Cloud) -> None:
        """Ignore a cloud."""

    def on_command(self, command: Command) -> None:
        """Ignore a command."""

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the measurement, with `reckoned` and `gyro`. One that is not finite or out of order is not counted."""
        stamp, pose, speed, last = odometry.stamp, odometry.pose, odometry.speed, self._last
        if not math.isfinite(sum(pose, stamp + speed)):
            return odometry
        yaw = pose.yaw if last is None else last.pose.yaw + wrap(pose.yaw - last.pose.yaw)
        now, turn = Odometry(stamp, Pose(pose.x, pose.y, yaw), speed), Turn(yaw - (last.pose.yaw if last else 0.0))
        if last is not None and last.stamp - MEMORY < stamp <= last.stamp:
            reckoned = self._reckoned + turn.angle
        else:
            if self._gyro and last is not None and stamp > last.stamp:
                turn = self._gyro.step(last, now)
            self._last = now
            self._reckoned = reckoned = self._reckoned + turn.angle
        return Odometry(stamp, pose, speed, odometry.drift, odometry.matching, odometry.slide, reckoned, turn.by_gyro)


class MatchingOdometer(_GyroInput):
    """Reckons by the corrected wheels and any gyro, and moves their frame so that each scan fits the earlier ones.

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
        self._sweeps = FrontEnd(vehicle, self._history)
        self._reckoning: DeadReckoning | None = None
        self._trip: Trip | None = None
        self._mistiming, self._sent = Mistiming(vehicle), SentAngles(vehicle)
        self._slipping, self._unseen = Slipping(vehicle), 0.0
        """The heading (rad) that the tyres may have cost in the time that a scan takes to show it."""
        self._gyro = GyroMonitor(vehicle, self._rates) if vehicle.imu.rate else None
        self._tilting = Tilting(vehicle) if vehicle.sees_in_3d and not vehicle.lidar.is_3d else None
        self._gyro_rates, self._by_gyro = gyro_rates(vehicle), False
        self._gyro_noise = self._unbooked_noise = EXACT
        """What the gyro's noise adds to a turn of any size while it is in use; and that, until it has been booked."""
        self._rolled = self._wheels = self._output = Odometry(0.0, ORIGIN, 0.0)
        """The last sample: by the corrected wheels alone; with the gyro's turns; and as it was given out."""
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
        """Take a scan. It is matched when the odometry that covers it has come, unless a ramp is tilting the car."""
        if not (self._tilting and self._tilting.at(scan.stamp)):
            self._sweeps.add(scan)

    def on_imu(self, imu: Imu) -> None:
        """Take a sample of the IMU."""
        super().on_imu(imu)
        if self._tilting:
            self._tilting.on_imu(imu)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud. If it is of the vehicle's first sensor, its upright surfaces are matched as a scan's are."""
        self._sweeps.add(cloud)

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
            wheels, lost = self._resume(odometry), EXACT
        else:
            wheels, lost = self._reckon(self._reckoning, odometry)
        self._wheels = wheels
        self._history.drop_future(wheels.stamp)
        self._history.add(wheels)
        self._book(wheels, lost)
        halfway = None if self._shown is self._believed else self._shown.compose(wheels.pose)
        for sweep in self._sweeps.take(wheels.stamp + MEMORY):
            self._match(sweep)
        if not 0 <= wheels.stamp - self._matched_at <= self._overdue:
            self._quality = Matching.WHEELS
        if self._quality is Matching.WHEELS or self._mistimed:
            self._totals = self._totals.plus(self._unbooked).plus(self._unbooked_noise)
            self._unbooked = self._unbooked_noise = EXACT
        elif self._quality is Matching.CORRIDOR:
            self._book_slide()
        pose = self._follow(wheels.pose)
        if halfway is not None:  # To whoever last saw the pose halfway through a correction, the rest of it is drift.
            self._totals = self._totals.plus(Error(halfway.distance(pose), abs(pose.yaw - halfway.yaw)))
        drift, gyro = (self._totals.position, self._totals.heading), self._by_gyro and not self.gyro_fault
        self._output = Odometry(
            wheels.stamp, pose, wheels.speed, drift, self._quality, self._slide, wheels.pose.yaw, gyro
        )
        return self._output

    def _reckon(self, reckoning: DeadReckoning, odometry: Odometry) -> tuple[Odometry, Error]:
        """Return the next pose by dead reckoning, and what it has lost beyond the rates of its source."""
        before, self._rolled = self._rolled, (after := reckoning.step(odometry, self._sent))
        elapsed, turn = after.stamp - before.stamp, Turn(after.pose.yaw - before.pose.yaw)
        late = self._mistiming.add(reckoning.curvature, after.speed, elapsed)
        skid, understeer = self._slipping.add(after.speed, elapsed)
        if self._gyro:
            turn = self._gyro.step(before, after, late, understeer)
            self._use_gyro(turn.by_gyro)
            pose = turned(self._wheels.pose, before, after, turn.angle, self._vehicle.wheels.slip)
            after = Odometry(after.stamp, pose, after.speed)
        late, slipped = (0.0, 0.0) if turn.by_gyro else (late, understeer * abs(turn.angle))
        self._book_unseen(slipped, elapsed)
        return after, turn.lost.plus(Error(skid * abs(turn.angle), late + slipped))

    def _book_unseen(self, slipped: float, elapsed: float) -> None:
        """Scans correct a turn only once they have come. Count each change in what that leaves beyond the noise."""
        noise, before = self._vehicle.odometry.heading_error, self._unseen
        self._unseen = before * math.exp(-elapsed / self._overdue) + slipped
        self._totals = self._totals.plus(Error(0.0, abs(max(self._unseen, noise) - max(before, noise))))

    def _use_gyro(self, used: bool) -> None:
        if used != self._by_gyro:
            self._by_gyro, self._gyro_noise = used, Error(0.0, 2 * self._vehicle.imu.heading_error * used)
            self._unbooked_noise = self._unbooked_noise.plus(self._gyro_noise)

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
        self._rolled = Odometry(odometry.stamp, pose, speed)
        self._use_gyro(False)
        return self._rolled

    def _book(self, wheels: Odometry, lost: Error) -> None:
        """Count what dead reckoning may have lost since its last sample: by its rates, and `lost` on top."""
        self._trip = self._trip or Trip(self._vehicle, wheels)
        distance, error = self._trip.add(wheels, self._gyro_rates if self._by_gyro else self._rates)
        drift, self._driven, error = self._vehicle.drift, self._driven + distance, error.plus(lost)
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
        position, heading = self._doubt[0].plus(self._gyro_noise)
        noise = max(sensor.position_error, 0.01 * self._vehicle.body.width)
        doubt = Error(position + noise, heading + max(sensor.heading_error, 0.003))
        if sweep.sway is not None:
            sweep.hit = sweep.hit & (sweep.sway <= noise)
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
            self._unbooked_noise = self._gyro_noise
            self._failures, self._doubt = 0, (self._doubt[1], EXACT)
        if fit.quality is Matching.MATCHED:
            self._unbooked = self._doubt[0] if self._quality is Matching.MATCHED else EXACT
        elif fit.quality is Matching.CORRIDOR:
            self._unbooked = Error(self._unbooked.position, self._doubt[0].heading)
        self._quality, self._hidden, self._matched_at = fit.quality, fit.hidden, now.stamp
        self.last_match = Match(stamp, self._fitted.compose(car), fit.quality, fit.residual, fit.share)
        if self._gyro:
            shown = None if fit is NO_FIT or self._mistimed else self.last_match.pose
            self._gyro.on_match(stamp, shown, fit.hidden.yaw)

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


def odometer_for(vehicle: Vehicle) -> MatchingOdometer | PlainOdometer:
    """Return the odometer that the vehicle file asks for."""
    return MatchingOdometer(vehicle) if vehicle.odometry.scan_matching else PlainOdometer(vehicle)
