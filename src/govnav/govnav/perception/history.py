"""The recent past of the odometry."""

from __future__ import annotations

import copy
import math
from collections import deque
from dataclasses import replace
from typing import Any

from govnav.geometry import Pose, wrap
from govnav.messages import Odometry
from govnav.vehicle import Vehicle

MEMORY = 1.0
"""s of odometry that are kept, which is also how late a scan may be and still be placed."""
CLOCK_SKEW = 0.1
"""s by which a stamp may lie in the future."""
SAME_TIME = 1e-6
"""s within which two stamps are the same."""


class History:
    """Odometry in order of time, with unwrapped headings.

    Samples that are not finite or come out of order are dropped. When the pose jumps further than the car can move,
    or the odometer has restarted, the frame is no longer the one it was: the past is forgotten and `epoch` goes up.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.samples: deque[Odometry] = deque()
        self.epoch = 0
        self._speed = 1.5 * vehicle.top_speed
        self._curvature = max(vehicle.max_curvature)
        self._position_noise = 4 * vehicle.odometry.position_error + 0.1 * vehicle.body.width
        self._heading_noise = 4 * vehicle.odometry.heading_error + 0.05
        self._last: Odometry | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> History:
        twin = copy.copy(self)
        twin.samples = self.samples.copy()
        return twin

    @property
    def latest(self) -> Odometry | None:
        """The newest sample."""
        return self.samples[-1] if self.samples else None

    def add(self, odometry: Odometry) -> bool:
        """Keep a sample, and return whether it was usable."""
        samples, last = self.samples, self._last
        stamp, drift, (x, y, yaw) = odometry.stamp, odometry.drift, odometry.pose
        if not math.isfinite(sum(odometry.slide, stamp + x + y + yaw + odometry.speed) + sum(drift or ())):
            return False
        if last is not None:
            if samples and stamp <= last.stamp:
                return False
            last_x, last_y, last_yaw = last.pose
            turn, moved = wrap(yaw - last_yaw), math.hypot(x - last_x, y - last_y)
            reach = self._speed * (stamp - last.stamp if samples else MEMORY)
            jumped = moved > reach + self._position_noise or abs(turn) > reach * self._curvature + self._heading_noise
            if jumped or (drift is not last.drift and _has_restarted(last, odometry)):
                samples.clear()
                self.epoch += 1
            if abs(last_yaw + turn - yaw) > math.pi:
                odometry = replace(odometry, pose=Pose(x, y, last_yaw + turn))
        self._last = odometry
        samples.append(odometry)
        while samples[0].stamp < stamp - MEMORY:
            samples.popleft()
        return True

    def drop_future(self, now: float) -> None:
        """Forget samples from after `now`, such as those from before the clock jumped back."""
        if self.samples and self.samples[-1].stamp > now + CLOCK_SKEW:
            self.samples.clear()

    def around(self, one: float, other: float) -> list[Odometry]:
        """Return the fewest samples that enclose both stamps, oldest first, or none if the history does not."""
        start, end = min(one, other) + SAME_TIME, max(one, other) - SAME_TIME
        found: list[Odometry] = []
        for sample in reversed(self.samples):
            if sample.stamp >= end:
                found.clear()
            found.append(sample)
            if sample.stamp <= start:
                return found[::-1] if found[0].stamp >= end else []
        return []

    def pose_at(self, stamp: float, longest_gap: float) -> Pose | None:
        """Return the pose interpolated at `stamp`, or None unless samples at most `longest_gap` apart enclose it."""
        later = None
        for sample in reversed(self.samples):
            if abs(sample.stamp - stamp) < SAME_TIME:
                return sample.pose
            if sample.stamp < stamp:
                if later is None or later.stamp - sample.stamp > longest_gap:
                    return None
                share = (stamp - sample.stamp) / (later.stamp - sample.stamp)
                (x, y, yaw), to = sample.pose, later.pose
                return Pose(x + share * (to.x - x), y + share * (to.y - y), yaw + share * (to.yaw - yaw))
            later = sample
        return None


def _has_restarted(last: Odometry, odometry: Odometry) -> bool:
    if last.drift is None or odometry.drift is None:
        return last.drift != odometry.drift
    return odometry.drift[0] < last.drift[0] or odometry.drift[1] < last.drift[1]
