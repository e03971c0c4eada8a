"""How much grip the floor has, from how far the wheels have slipped on it."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from govnav.control.strides import advance, position_noise, shrink
from govnav.geometry import Array
from govnav.messages import Matching, Odometry
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD, odometry_timeout, sweep_age

GRIPS = np.geomspace(0.2, 12.0, 64)
"""m/s², the grips that are tried: from less than wet ice has to more than any tyre, in steps of 7%."""
ONSETS = np.array([0.25, 0.45, 0.7, 1.0, 1.5])
"""s before a slip shows at which it may have begun."""
LONGEST_SLIP = 4.0
"""s over which one slip is fitted."""
TYPICAL_SLIP = 0.5
"""s. An error of the wheels' speed makes the grip seem larger by that error over about this time."""
EXPLAINED = 0.5
"""The most of a slip's root mean square that a fit may leave. Otherwise it was no slip: the car was carried, say."""
FIT_PERIOD, PROOF_PERIOD = 0.1, 0.5
"""s between fits of a slip, and between looks for proof of more grip."""
BETTER, AMPLE = 1.1, 0.7
"""A floor is another one if it is proved to pass this many times the grip, and this share of `drive.acceleration`."""
BETTER_AT_ONCE = 1.5
"""The most by which a slip raises the grip that is counted on. A short one fits many floors."""


class Sample(NamedTuple):
    """The wheels' speed (m/s), and running totals (m) of their slip and of what their errors explain of that.

    The slip is `shown` only if the pose comes from more than the wheels.
    """

    stamp: float
    speed: float
    slip: float
    allowance: float
    shown: bool


def slips(stamps: Array, speeds: Array, starts: Array) -> Array:
    """Return the slip (m) by each sample, by start and by grip, of a body that follows its wheels as grip allows.

    Until each of the stamps `starts`, it keeps up with them.
    """
    # The noise of one sample would stay in the body's speed for the whole slip.
    smooth = np.convolve(np.pad(speeds, 3, mode="edge"), np.full(7, 1 / 7), mode="valid")
    body, found = np.full((len(starts), len(GRIPS)), smooth[0]), np.zeros((len(stamps), len(starts), len(GRIPS)))
    steps, free = np.diff(stamps), (stamps[1:, None] > starts)[..., None]
    reach = np.where(free, steps[:, None, None] * GRIPS, np.inf)
    aims = np.where(free, speeds[1:, None, None], smooth[1:, None, None])
    for speed, aim, most, behind in zip(speeds[1:], aims, reach, found[1:], strict=True):
        body = np.minimum(np.maximum(aim, body - most), body + most)
        behind[:] = speed - body
    found[1:] = np.cumsum((found[1:] + found[:-1]) / 2 * steps[:, None, None], axis=0)
    return found


class Grip:
    """`shown` (m/s²) is the grip that the last slip showed, or more if that has been proved since.

    It is infinite while the wheels have not slipped, or once the floor is proved to be a better one. The car has
    driven `clean` (m) since it last slipped.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.shown, self.clean = math.inf, 0.0
        self._vehicle, self._noise, self._timeout = vehicle, position_noise(vehicle), odometry_timeout(vehicle)
        self._late = sweep_age(vehicle) if vehicle.odometry.scan_matching else 0.0
        self._samples: deque[Sample] = deque()
        self._last: Odometry | None = None
        self._judged = Sample(0.0, 0.0, 0.0, 0.0, False)
        self._unexplained = self._fastest = 0.0
        self._began = self._slipped = self._tried = -math.inf
        self._most = self.slipped_at = math.inf
        """The grip that the last slip showed."""

    def add(self, odometry: Odometry) -> bool:
        """Take the newest measurement, with an unwrapped heading, and return whether it shows the wheels slipping."""
        if odometry is self._last or not (sample := self._note(odometry)).shown:
            return False
        before, self._judged, now = self._judged, sample, sample.stamp
        # A scan that is stamped wrongly misplaces a moving car.
        noise = self._noise + self._vehicle.lidar.stamp_error * self._fastest
        slip = shrink(self._unexplained + sample.slip - before.slip, sample.allowance - before.allowance)
        self._unexplained = min(max(slip, -1.25 * noise), 1.25 * noise)
        if abs(slip) > noise:
            if now - self._slipped > HOLD or now - self._began > LONGEST_SLIP:
                self._began, self._most = now, BETTER_AT_ONCE * self.shown
            self._slipped = now
        if now - self._slipped <= HOLD:
            if now - self._tried >= FIT_PERIOD - 1e-3 and (grip := self._fit(now)) < self._vehicle.drive.braking:
                self.shown = self.slipped_at = min(grip, self._most)
                self.clean = 0.0
                return True
        elif self.shown < math.inf and now - self._tried >= PROOF_PERIOD:
            self.shown = max(self.shown, proved := self._prove(now, noise))
            if proved >= max(BETTER * self.slipped_at, AMPLE * self._vehicle.drive.acceleration):
                self.shown = math.inf
        return False

    def reset(self) -> None:
        """Forget the recent measurements, as after a jump of the odometry."""
        self._last = None

    def _note(self, odometry: Odometry) -> Sample:
        car, last, self._last, samples = self._vehicle, self._last, odometry, self._samples
        elapsed, noise = odometry.stamp - last.stamp if last else math.inf, car.odometry.speed_error
        shown = odometry.matching in (Matching.MATCHED, Matching.OFF)
        if last is None or not 0 < elapsed <= self._timeout or _is_glitch(car, odometry.speed - last.speed, elapsed):
            self._judged = Sample(odometry.stamp, odometry.speed, 0.0, 0.0, shown)
            self._samples, self._unexplained = deque([self._judged]), 0.0
            self._began = self._slipped = self._tried = -math.inf
            return self._judged
        turned = (odometry.speed + last.speed) / 2 * elapsed
        slip = samples[-1].slip + turned - advance(last.pose, odometry.pose)
        allowance = samples[-1].allowance + noise * elapsed + car.drift.distance * abs(turned)
        samples.append(Sample(odometry.stamp, odometry.speed, slip, allowance, shown))
        while samples[0].stamp < odometry.stamp - LONGEST_SLIP - ONSETS[-1] - self._late:
            samples.popleft()
        self._fastest = max(abs(odometry.speed), self._fastest - elapsed * car.drive.acceleration / 4)
        self.clean += max(abs(turned) - noise * elapsed, 0.0)
        return samples[-1]

    def _since(self, stamp: float) -> Array:
        return np.array([sample for sample in self._samples if sample.stamp >= stamp], dtype=np.float64).T

    def _fit(self, now: float) -> float:
        """Return the grip, rounded down, that best explains the slip that is going on, or infinity if none does."""
        self._tried, starts = now, self._began - self._late - ONSETS
        stamps, speeds, slip, _, shown = self._since(starts[-1])
        if len(stamps) < 3 or shown.sum() < 3:
            return math.inf
        # The pose shows a slip only once a scan has.
        seen, slip = np.searchsorted(stamps, stamps - 0.75 * self._late)[shown > 0], slip[shown > 0]
        misfit = (slips(stamps, speeds, starts)[seen] - slip[:, None, None]).var(axis=0).min(axis=0)
        best = int(misfit.argmin())
        if not (best > 0 and misfit[best] < EXPLAINED**2 * slip.var()):
            return math.inf
        return float(max(GRIPS[best - 1] - self._vehicle.odometry.speed_error / TYPICAL_SLIP, GRIPS[0]))

    def _prove(self, now: float, noise: float) -> float:
        """Return the largest grip on which the wheels would lately have slipped by more than they did."""
        self._tried = now
        stamps, speeds, slip, allowance, shown = self._since(max(now - ONSETS[-1], self._slipped + HOLD))
        if len(stamps) < 3 or not shown.all() or np.ptp(speeds) < 4 * self._vehicle.odometry.speed_error:
            return 0.0
        seen = np.searchsorted(stamps, stamps - self._late)
        found = np.abs(slips(stamps, speeds, stamps[:1])[seen, 0])
        refuted = (found > (np.abs(slip - slip[0]) + allowance - allowance[0] + noise)[:, None]).any(axis=0)
        return float(GRIPS[refuted].max(initial=0.0))


def _is_glitch(vehicle: Vehicle, change: float, elapsed: float) -> bool:
    """Return whether a measured speed has changed (m/s) by more than even a wheel that breaks loose could."""
    return abs(change) > 2 * vehicle.odometry.speed_error + 10 * vehicle.drive.braking * elapsed
