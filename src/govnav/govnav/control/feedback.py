"""The feedback that steers a stop on dead reckoning. The law comes with the certificate, which has proved it.

Each row of a law is one step. With `θ` the heading's error as it begins, and `δ` the angles that the feedback has
decided to add from then on, the wheels' next change is `-K (θ, δ)`. That acts when the last of those has.
"""

from __future__ import annotations

import math
from collections import deque
from operator import mul

import numpy as np

from govnav.geometry import Array, wrap
from govnav.messages import Odometry
from govnav.perception.history import MEMORY, SAME_TIME
from govnav.vehicle import Vehicle

STAMP, HEADING, POSE_HEADING, AUTHORITY, GAINS = range(5)
"""The columns of a law: when the step begins; the nominal heading then, as dead reckoning and as the pose will show it;
the most (rad) that the feedback adds in the step; and from there on `K`."""


class Headings:
    """The recent headings by dead reckoning."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._samples: deque[Odometry] = deque(maxlen=math.ceil(MEMORY * vehicle.odometry.rate) + 2)

    def add(self, odometry: Odometry) -> None:
        """Take a measurement."""
        if self._samples and odometry.stamp < self._samples[-1].stamp - MEMORY:
            self._samples.clear()
        if math.isfinite(odometry.stamp + odometry.pose.yaw + (odometry.reckoned or 0.0)) and (
            not self._samples or odometry.stamp > self._samples[-1].stamp
        ):
            self._samples.append(odometry)

    @property
    def newest(self) -> float:
        """The stamp of the newest sample."""
        return self._samples[-1].stamp if self._samples else -math.inf

    def has_gyro(self) -> bool:
        """Return whether the newest heading is the gyro's."""
        return bool(self._samples) and self._samples[-1].gyro

    def at(self, stamp: float, corrected: bool = False) -> float | None:
        """Return the heading (rad) at a time, or the `corrected` pose's, if samples enclose it."""
        later = None
        for sample in reversed(self._samples):
            heading = sample.pose.yaw if corrected or sample.reckoned is None else sample.reckoned
            if abs(sample.stamp - stamp) < SAME_TIME:
                return heading
            if sample.stamp < stamp:
                return later and heading + wrap(later[1] - heading) * (stamp - sample.stamp) / (later[0] - sample.stamp)
            later = sample.stamp, heading
        return None


class Feedback:
    """Runs a law as far as is asked for. Ordinarily the next one has come before that is anywhere at all."""

    def __init__(self, law: Array) -> None:
        self._law, self._delay = law, law.shape[1] - GAINS - 2
        self._angles = [0.0] * (self._delay + 1)
        """What the feedback adds to the wheel angle at the start of each step, as far as that is decided."""

    def angles(self, step: int, headings: Headings, corrected: bool) -> tuple[float, float]:
        """Return what the feedback adds to the wheel angle (rad) at the start of a step, and at its end.

        It never adds more than was proved enough, so a heading that lies can do only so much harm. Where there is no
        heading, it has no error. If the gyro has failed, the `corrected` pose's is the best that is left.
        """
        law, angles, step = self._law, self._angles, min(step, len(self._law))
        for index in range(len(angles) - self._delay - 1, step - self._delay + 1):
            gain, *others = law[index, GAINS:].tolist() if index + self._delay < len(law) else (0.0,)
            error = self._error(index, headings, corrected) if gain else 0.0
            angles.append(angles[-1] - gain * error - sum(map(mul, others, angles[index:])))
        most = law.item(min(step, len(law) - 1), AUTHORITY)
        return min(max(angles[step], -most), most), min(max(angles[step + 1], -most), most)

    def _error(self, step: int, headings: Headings, corrected: bool) -> float:
        """Return the heading's error (rad) as a step begins. The newest sample may fall a little short of that."""
        stamps, nominal = self._law[:, STAMP], self._law[:, POSE_HEADING if corrected else HEADING]
        stamp = min(stamps.item(step), headings.newest)
        heading = headings.at(stamp, corrected) if stamp >= stamps[max(step - 1, 0)] - SAME_TIME else None
        return 0.0 if heading is None else wrap(heading - float(np.interp(stamp, stamps, nominal)))
