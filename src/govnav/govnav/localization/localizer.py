"""Where a saved map lies in `odom`: found near a rough pose, and then followed from scan to scan."""

from __future__ import annotations

import math

from govnav.errors import InputError
from govnav.geometry import Pose, wrap
from govnav.grid_map import GridMap
from govnav.localization.fix import Fix, Tracking
from govnav.localization.map_matcher import MapMatcher, Placing, Sighting
from govnav.messages import Cloud, Odometry, Scan
from govnav.perception.drift import DriftLog, Error, Mark
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import MEMORY, History
from govnav.perception.sweep import Sweep
from govnav.vehicle import Vehicle

SCAN_PERIOD, SEARCH_PERIOD = 0.09, 1.0
"""s between the scans that are matched, and between searches for a better place."""
SMOOTHING = 0.4
"""s, the time constant with which the output follows the matches."""
GIVEN, FITTED, WIDEST = Error(1.0, 0.6), Error(0.03, 0.01), Error(3.0, 0.8)
"""The doubt in a pose that a user gives, and in one that was matched; and the furthest that is searched."""
WARP = Error(0.01, 0.001)
"""What a map's own distortion may add to the odometry's drift, per metre."""
LEAST_PIECES = 12
TO_FOLLOW, TO_FIND = (0.25, 0.5), (0.4, 0.2)
"""The least share of a scan that must fit, and the most pieces seen through walls for each that fits."""
TO_FIND_FAR = (0.85, 0.05)
"""The same for a place that is `GIVEN` or more from the guess: a wide search turns up corners that fit half a scan."""
SILENCE = 0.5
"""s without a usable scan after which the pose is said to come from odometry."""
WELL_FITTED = 0.95
"""The share of a scan that fits, above which no better place is looked for."""
WITHIN_DOUBT, BEYOND_DOUBT = 0.02, 0.25
"""The share of a scan by which another place must fit better: if odometry allows that place, and if not."""
PATIENCE, LARGEST_DOUBT = 1.5, 2.0
"""The car is lost after so many s of scans that disagree with the map, or once odometry may have lost so many m."""


class Localizer:
    """Takes the corrected odometry and the first lidar's scans. Its work and memory do not grow with the drive."""

    def __init__(self, vehicle: Vehicle, grid: GridMap) -> None:
        self._matcher, self._history, self._drift = MapMatcher(vehicle, grid), History(vehicle), DriftLog(vehicle)
        self._front_end = FrontEnd(vehicle, self._history)
        self._tracking, self._share = Tracking.NO_POSE, 0.0
        self._given: Pose | None = None
        """A pose on the map that waits for odometry."""
        self._fitted = Pose(0.0, 0.0, 0.0)
        self._shown: Pose | None = None
        """Where `odom` lies on the map: by the last match, and smoothed."""
        self._doubt, self._slide = GIVEN, GIVEN.position
        """The doubt in the pose, and that (m) along a corridor."""
        self._mark: Mark | None = None
        self._queued_at = self._scanned_at = self._searched_at = self._agreed_at = -math.inf

    def set_pose(self, pose: Pose) -> None:
        """Say roughly where the rear axle is on the map now. Raises `InputError` if that is not on the map."""
        if not math.isfinite(sum(pose)):
            raise InputError(f"the pose on the map must be finite, not {tuple(pose)}")
        if not self._matcher.walls.contains(pose):
            raise InputError(f"the pose ({pose.x:g}, {pose.y:g}) is off the map")
        self._start_from(pose)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan. About ten a second are matched."""
        self._queue(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud. If it is of the vehicle's first sensor, its upright surfaces are matched as a scan's are."""
        self._queue(cloud)

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement. If the odometry has been reset, the car is looked for where it last was."""
        history, epoch, last = self._history, self._history.epoch, self._mark
        if not history.add(odometry):
            return
        self._drift.add(history.samples[-1], history.epoch)
        self._mark = mark = self._drift.latest
        if last is not None and history.epoch != epoch:
            change = last.pose.compose(mark.pose.inverse())
            self._shown = self._shown and self._shown.compose(change)
            if self._tracking is not Tracking.NO_POSE:
                self._start_from(self._fitted.compose(last.pose))
        elif last is not None:
            self._reckon(last, mark)
        if self._given is not None:
            self._start_from(self._given)

    def step(self, now: float) -> Fix:
        """Match the newest scan, if one has come, and return what is known."""
        self._history.drop_future(now)
        sweeps = self._front_end.take(now)
        if sweeps and self._tracking is not Tracking.NO_POSE:
            self._scanned_at = now
            self._match(sweeps[-1])
        if self._tracking.is_placed and now - self._scanned_at > SILENCE:
            self._tracking, self._share, self._agreed_at = Tracking.ODOMETRY, 0.0, now
        if self._tracking.is_placed and self._doubt.position > LARGEST_DOUBT:
            self._tracking = Tracking.LOST
        doubt = Error(max(self._doubt.position, self._slide), self._doubt.heading)
        if self._shown is None or self._mark is None:
            return Fix(self._tracking, doubt=doubt, share=self._share)
        (x, y, yaw), anchor = self._shown.compose(self._mark.pose), self._shown.inverse()
        return Fix(self._tracking, anchor._replace(yaw=wrap(anchor.yaw)), Pose(x, y, wrap(yaw)), doubt, self._share)

    def _queue(self, message: Scan | Cloud) -> None:
        stamp = message.stamp
        if message.lidar == 0 and math.isfinite(stamp) and not 0 <= stamp - self._queued_at < SCAN_PERIOD:
            self._queued_at = stamp
            self._front_end.add(message)

    def _start_from(self, pose: Pose) -> None:
        self._tracking, self._doubt, self._slide = Tracking.SEARCHING, GIVEN, GIVEN.position
        self._given, self._searched_at = pose, -math.inf
        if self._mark is not None:
            self._given, self._fitted = None, pose.compose(self._mark.pose.inverse())

    def _reckon(self, last: Mark, mark: Mark) -> None:
        """Add what the odometry may have lost to the doubt, and move the output towards the last match."""
        lost, distance = mark.since(last), mark.distance - last.distance
        position = lost.position + distance * (WARP.position + self._doubt.heading)
        self._doubt = self._doubt.plus(Error(position, lost.heading + distance * WARP.heading))
        self._slide += lost.position + distance * WARP.position
        if self._shown is not None and self._tracking.is_placed:
            share = -math.expm1(-max(mark.stamp - last.stamp, 0.0) / SMOOTHING)
            old, new = self._shown.compose(mark.pose), self._fitted.compose(mark.pose)
            x, y, yaw = new.x - old.x, new.y - old.y, wrap(new.yaw - old.yaw)
            self._shown = Pose(old.x + share * x, old.y + share * y, old.yaw + share * yaw).compose(mark.pose.inverse())

    def _match(self, sweep: Sweep) -> None:
        stamp = sweep.stamp + abs(sweep.duration) / 2
        if (car := self._history.pose_at(stamp, MEMORY)) is None:
            return
        sighting, guess, placed = self._matcher.sight(sweep, car), self._fitted.compose(car), self._tracking.is_placed
        if len(sighting.pieces) < LEAST_PIECES:
            self._share, self._agreed_at = 0.0, stamp
            self._tracking = Tracking.ODOMETRY if placed else self._tracking
            return
        off = Error(self._doubt.position + sweep.position_slack, self._doubt.heading + sweep.heading_slack)
        placing = self._matcher.fit(sighting, guess, Error(min(off.position, 0.2), min(off.heading, 0.06)))
        if placing.fitting < WELL_FITTED * placing.total and not 0 <= stamp - self._searched_at < SEARCH_PERIOD:
            self._searched_at, placing = stamp, self._search(sighting, guess, off, placing)
        elif not placed and placing.fitting < WELL_FITTED * placing.total:
            return
        self._share = placing.fitting / placing.total
        if _is_sound(placing, *(TO_FOLLOW if placed else _to_find(placing.pose, guess))):
            self._fitted, self._doubt, self._agreed_at = placing.pose.compose(car.inverse()), FITTED, stamp
            self._shown = self._shown if placed else self._fitted
            self._tracking = Tracking.CORRIDOR if placing.hidden else Tracking.MATCHED
            self._slide = self._slide if placing.hidden else FITTED.position
            self._matcher.learn_depth(sighting, placing)
        elif placed:
            disagrees = placing.through + placing.before > max(placing.total / 2, LEAST_PIECES)
            self._agreed_at = min(self._agreed_at, stamp) if disagrees else stamp
            self._tracking = Tracking.LOST if stamp - self._agreed_at > PATIENCE else Tracking.ODOMETRY

    def _search(self, sighting: Sighting, guess: Pose, off: Error, local: Placing) -> Placing:
        """Return the `local` fit, unless a place nearby fits clearly better."""
        allowed = Error(max(off.position, self._slide), off.heading)
        window = allowed.plus(Error(GIVEN.position / 2, 0.1))
        if self._tracking is Tracking.LOST:
            window = WIDEST
        window = Error(min(window.position, WIDEST.position), min(window.heading, WIDEST.heading))

        def merit(placing: Placing) -> float:
            inside = placing.pose.distance(guess) <= allowed.position
            inside &= abs(wrap(placing.pose.yaw - guess.yaw)) <= allowed.heading
            return placing.score - max((WITHIN_DOUBT if inside else BEYOND_DOUBT) * placing.total, LEAST_PIECES / 2)

        others = [other for other in self._matcher.search(sighting, guess, window) if _is_sound(other, *TO_FIND)]
        best = max(others, key=merit, default=None)
        return best if best is not None and merit(best) > local.score else local


def _to_find(pose: Pose, guess: Pose) -> list[float]:
    """Return what it takes to believe in a pose. The further it is from the guess, the likelier is a fit by chance."""
    off = min(max(pose.distance(guess) / GIVEN.position, abs(wrap(pose.yaw - guess.yaw)) / GIVEN.heading), 1.0)
    return [near + off * (far - near) for near, far in zip(TO_FIND, TO_FIND_FAR, strict=True)]


def _is_sound(placing: Placing, least_share: float, most_through: float) -> bool:
    """Return whether a fit is to be believed. What stands where the map says nothing does not count against it."""
    known = placing.fitting + placing.through + placing.before
    enough = placing.fitting >= max(LEAST_PIECES, least_share * known)
    return enough and placing.hidden < 2 and placing.through <= most_through * placing.fitting
