"""Running the odometer over a recording, and the trajectory that its matches show in hindsight."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array
from govnav.messages import Matching, Scan
from govnav.perception.odometer import MatchingOdometer
from govnav.perception.wheels import DeadReckoning
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.keys import trial

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def compose(first: Array, second: Array) -> Array:
    """Return `Pose.compose` for rows of (x, y, yaw)."""
    (x, y, yaw), (ahead, aside, turn) = first.T, second.T
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.stack([x + cos * ahead - sin * aside, y + sin * ahead + cos * aside, yaw + turn], axis=-1)


def between(first: Array, second: Array) -> Array:
    """Return each row of `second` in the frame of that of `first`."""
    (dx, dy, turn), cos, sin = (second - first).T, np.cos(first.T[2]), np.sin(first.T[2])
    return np.stack([cos * dx + sin * dy, cos * dy - sin * dx, turn], axis=-1)


def chords(poses: Array, first: Indices, last: Indices) -> Array:
    """Return the moves between poses, each seen from its own mean heading, so that a wrong turn moves nothing."""
    start, (dx, dy, turn) = poses[first, 2], (poses[last] - poses[first]).T
    cos, sin = np.cos(start + turn / 2), np.sin(start + turn / 2)
    return np.array([cos * dx + sin * dy, cos * dy - sin * dx, turn]).T


def poses_at(rows: Array, times: Array) -> Array:
    """Return the poses of rows of (time, x, y, yaw, ...), interpolated."""
    return np.stack([np.interp(times, rows[:, 0], rows[:, column]) for column in (1, 2, 3)], axis=-1)


def mount_of(vehicle: Vehicle) -> Array:
    """Return the lidar's pose on the car."""
    return np.array([vehicle.lidar.x, vehicle.lidar.y, vehicle.lidar.yaw])


@dataclass(frozen=True, eq=False)
class Trace:
    """The scans of one recording that matched, in terms that hardly depend on the vehicle file that was used."""

    recording: Recording
    stamps: Array
    """The middle of each sweep, on the clock of the lidar's stamps."""
    lidar: Array
    """The lidar's pose."""
    whole: Mask
    """Whether the match showed every direction, as one in a corridor does not."""
    chain: Indices
    """Equal for matches between which no scan or odometry was missing for long."""
    misfit: Array
    """m, for each scan that was tried: the residual, with the points that did not fit counted as far off."""
    live: Array
    """Rows of (time, x, y, yaw, speed) as the odometer gave them."""

    def axle(self, vehicle: Vehicle) -> tuple[Array, Array]:
        """Return the true time of each match, and the rear axle's pose then."""
        return self.stamps - vehicle.lidar.stamp_delay, compose(self.lidar, between(mount_of(vehicle), np.zeros(3)))

    def wheels(self, vehicle: Vehicle) -> Array:
        """Return rows of (time, x, y, yaw, speed) by the corrected wheels alone."""
        return DeadReckoning.of_drive(vehicle, self.recording.odometry)

    def pairs(self, progress: Array, length: float, stride: float) -> tuple[Indices, Indices]:
        """Return matches of one chain that lie `length` apart in a quantity that only grows, one pair each `stride`."""
        first = np.unique(progress // stride, return_index=True)[1]
        last = np.searchsorted(progress, progress[first] + length)
        first, last = first[last < len(progress)], last[last < len(progress)]
        joined = self.chain[first] == self.chain[last]
        return first[joined], last[joined]

    def all_whole(self, first: Indices, last: Indices) -> Mask:
        """Return whether every match from each first to its last showed every direction."""
        partial = np.concatenate([[0], np.cumsum(~self.whole)])
        return np.asarray(partial[last + 1] == partial[first])

    def errors(self, vehicle: Vehicle, first: Indices, last: Indices) -> Array:
        """Return where the matches put the car at each last, from where the wheels do if they start at its first."""
        times, matched = self.axle(vehicle)
        wheels = poses_at(self.wheels(vehicle), times)
        return between(between(wheels[first], wheels[last]), between(matched[first], matched[last]))

    def hindsight(self, vehicle: Vehicle) -> tuple[Array, Mask]:
        """Return the wheels' rows, bent to pass through the matches on both sides, and which rows have such matches."""
        (times, matched), rows = self.axle(vehicle), self.wheels(vehicle)
        wheels, now = poses_at(rows, times), rows[:, 0]
        after = np.clip(np.searchsorted(times, now), 1, len(times) - 1)
        share = np.clip((now - times[after - 1]) / (times[after] - times[after - 1]), 0, 1)[:, None]
        early, late = (compose(matched[index], between(wheels[index], rows[:, 1:4])) for index in (after - 1, after))
        known = (self.chain[after - 1] == self.chain[after]) & (now >= times[0]) & (now <= times[-1])
        return np.column_stack([now, early + share * (late - early), rows[:, 4]]), known


def follow(recordings: Sequence[Recording], vehicle: Vehicle, rate: float = math.inf) -> list[Trace]:
    """Return the traces of the recordings in which scans match, using scans at about `rate` (Hz) at most."""
    every = max(round(vehicle.lidar.rate / rate), 1)
    # The gyro is judged by these matches, and the car must keep its bounds when the gyro fails.
    vehicle = trial(vehicle, {"lidar.rate": vehicle.lidar.rate / every, "imu.rate": 0.0})
    return [trace for recording in recordings if (trace := _follow(recording, vehicle, every))]


def _follow(recording: Recording, vehicle: Vehicle, every: int) -> Trace | None:
    odometer, last, misfit, live = MatchingOdometer(vehicle), None, [], []
    matches: list[tuple[float, ...]] = []
    far = 3 * vehicle.lidar.range_error
    for _, message in recording.messages(every):
        if isinstance(message, Scan):
            odometer.on_scan(message)
        else:
            result = odometer.on_odometry(message)
            live.append((result.stamp, *result.pose, result.speed))
        if (match := odometer.last_match) is not None and match is not last:
            last, fitted = match, match.quality in (Matching.MATCHED, Matching.CORRIDOR)
            misfit.append(match.share * match.residual + (1 - match.share) * far if fitted else far)
            if fitted and (not matches or match.stamp > matches[-1][0]):
                matches.append((match.stamp, *match.pose, match.quality is Matching.MATCHED))
    if len(matches) < 5:
        return None
    rows, output = np.array(matches), np.array(live)
    rows[:, 3], output[:, 3] = np.unwrap(rows[:, 3]), np.unwrap(output[:, 3])
    elapsed, dx, dy = np.diff(recording.odometry[:, :3], axis=0).T
    jumped = np.hypot(dx, dy) > 2 * vehicle.drive.forward * elapsed + vehicle.body.wheelbase / 2
    faults = np.concatenate([[0], np.cumsum(jumped | (elapsed > max(3 / vehicle.odometry.rate, 0.1)))])
    breaks = np.diff(np.interp(rows[:, 0], recording.odometry[:, 0], faults)) > 0
    breaks |= np.diff(rows[:, 0]) > max(2.5 / vehicle.lidar.rate, 0.2)
    stamps, lidar = rows[:, 0] + vehicle.lidar.stamp_delay, compose(rows[:, 1:4], mount_of(vehicle))
    chain = np.concatenate([[0], np.cumsum(breaks)])
    return Trace(recording, stamps, lidar, rows[:, 4] > 0, chain, np.array(misfit), output)
