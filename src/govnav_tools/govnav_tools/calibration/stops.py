"""Every stop of a drive against the longest that a vehicle file allows. None is left out as a bump or a skid.

The fits describe how a car usually drives, but a certificate rests on its worst stop. So each time that the wheels or
the commands slow, the car must come to rest within the distance that the file gives it, from any moment of that stop.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.drift import MARGIN
from govnav_tools.calibration.events import locks, overlaps, slope, travelled
from govnav_tools.calibration.in_force import contested
from govnav_tools.calibration.matching import Mask
from govnav_tools.calibration.windows import commanded

STEP = 0.01
"""s, of the integration."""
SPAN = 0.1
"""s over which a speed is measured, and from one moment at which a stop is taken up to the next."""
LONGEST = 3.0
"""s of a stop that are judged."""
FALL = 0.1
"""The share of top speed by which a car must be told to slow, for that to be a stop."""
ROOM = 0.05
"""The share of a stop's length that its measurement may be off by, besides the pose's noise."""
LATEST = 0.1
"""s by which a car may brake later than it answers otherwise. Beyond that, no one delay describes it."""
WEAKEST = 1 / 3
"""The share of its best braking that a motor must give in every stop. Below that it coasts."""


class Track(NamedTuple):
    """A recording, rows of (time, x, y, yaw, speed) of where the car truly was, and which of them are known."""

    recording: Recording
    rows: Array
    known: Mask


class Response(NamedTuple):
    """The slowest answer that is allowed: s, s, m/s², and the greatest speed over its target."""

    delay: float
    lag: float
    braking: float
    gain: float


@dataclass(frozen=True, eq=False)
class Stop:
    """The car's `progress` (m) and `speed` along its way at `times`, and the rows of (time, speed) that it is told."""

    recording: str
    times: Array
    progress: Array
    speed: Array
    told: Array
    backwards: bool
    noise: float
    locked: bool = False
    """Whether the wheels locked, so that the car surely slid."""

    def overrun(self, response: Response) -> tuple[float, float]:
        """Return the most (m) by which the car gets ahead of this response, and of that with room for measuring."""
        # The car may slow as late as the delay allows, and speed up at once.
        delays = np.linspace(0.0, response.delay, math.ceil(response.delay / STEP) + 1)[:, None]
        index = np.searchsorted(self.told[:, 0], self.times - delays, side="right") - 1
        told = self.told[index.clip(0), 1].clip(0)
        # The gain's error excuses no more speed than the car had or settled at, or it would hide late braking.
        least = told[0].min()
        targets = min(response.gain, self.speed.min() / least if least else math.inf) * told.max(axis=0)
        closed = 1 - math.exp(-STEP / max(response.lag, 1e-6))
        starts = np.arange(0, len(self.times), round(SPAN / STEP))
        speeds, covered, most, beyond = self.speed[starts], np.zeros(len(starts)), 0.0, -self.noise
        for step, target in enumerate(targets[:-1].tolist()):
            begun = starts <= step
            slowed = speeds - ((speeds - target) * closed).clip(0.0, response.braking * STEP)
            slowed = np.maximum(slowed, min(target, self.speed[step + 1]))
            covered, speeds = covered + begun * STEP * (speeds + slowed) / 2, np.where(begun, slowed, speeds)
            ahead = (self.progress[step + 1] - self.progress[starts] - covered)[begun]
            most, beyond = max(most, ahead.max()), max(beyond, (ahead - ROOM * covered[begun]).max() - self.noise)
        return float(most), float(beyond)

    def obeys(self, response: Response) -> bool:
        """Return whether the response explains the stop."""
        return self.overrun(response)[1] <= 0

    def braking(self, response: Response) -> float:
        """Return the greatest braking (m/s²) with which the response explains the stop, less a margin."""
        low, high = 0.0, response.braking
        for _ in range(9):
            middle = (low + high) / 2
            close = self.overrun(response._replace(braking=middle))[0] <= self.noise / 2
            low, high = (middle, high) if close else (low, middle)
        return math.floor(100 * low / MARGIN) / 100

    def slowing(self, share: float) -> float:
        """Return the deceleration (m/s²) that the car stayed below for this share of the stop."""
        return float(np.quantile(-slope(self.times, self.speed, SPAN), share))

    def is_released(self, dead_band: float) -> bool:
        """Return whether the car was told no speed at all, rather than a lower or a reverse one."""
        return bool((np.abs(np.interp(self.times, *self.told.T)) <= dead_band).mean() > 0.5)

    def __str__(self) -> str:
        way = " backwards" * self.backwards
        return f"at {self.times[0]:.1f} s of {self.recording}, from {self.speed[0]:.1f} m/s{way}"


class Limits(NamedTuple):
    """The `drive.braking` and `timing.delay_error` that cover the stops, and why; or why no file covers them."""

    braking: float
    delay_error: float
    reasons: list[str]
    refusal: str | None = None


def find_slides(track: Track, wheels: Array, vehicle: Vehicle) -> list[Stop]:
    """Return the times at which the corrected `wheels` slowed, as stops that they tell the car to make."""
    told = np.column_stack([wheels[:, 0], slope(wheels[:, 0], travelled(wheels), 0.04)])
    slides, locked = _stops(track, told, vehicle), locks(wheels)
    return [replace(stop, locked=bool(overlaps(stop.times, stop.times, locked).any())) for stop in slides]


def find_stops(track: Track, vehicle: Vehicle) -> list[Stop]:
    """Return the times at which the commands slowed the car, while they came steadily and from one publisher."""
    recording, times = track.recording, track.rows[:, 0]
    if not len(recording.commands):
        return []
    known = track.known & commanded(recording.commands[:, 0], times) & ~contested(recording, vehicle)
    return list(_stops(track._replace(known=known), recording.commands[:, :2], vehicle))


def limit_by_slides(slides: list[Stop], vehicle: Vehicle, clock: float) -> Limits:
    """Return the braking that the tyres passed on, given the uncertainty (s) of the lidar's `clock`."""
    rolling = Response(clock, 0.0, vehicle.drive.braking, 1 + vehicle.drift.distance)
    slid = [(stop.braking(rolling), stop) for stop in slides if stop.locked or not stop.obeys(rolling)]
    if not slid:
        return Limits(vehicle.drive.braking, vehicle.timing.delay_error, [])
    grip, stop = min(slid, key=lambda entry: entry[0])
    far = stop.overrun(rolling._replace(braking=math.inf))[0]
    reason = f"{stop}, the car slid {far:.2f} m further than its wheels turned"
    if grip < 0.1 * vehicle.drive.braking:
        refusal = (
            f"{reason}. If the odometry reads zero while the car still rolls, correct its driver. If someone pushed "
            "the car, leave that part out with --start or --end"
        )
        return Limits(vehicle.drive.braking, vehicle.timing.delay_error, [], refusal)
    return Limits(grip, vehicle.timing.delay_error, [reason])


def limit_by_stops(stops: list[Stop], vehicle: Vehicle) -> Limits:
    """Return what covers a motor that brakes a little more weakly or later than the vehicle says."""
    drive, timing, reasons = vehicle.drive, vehicle.timing, {}
    delay = timing.delay - max(timing.motor_lead, 0.0)
    stated = response = Response(
        delay + timing.delay_error, drive.lag + drive.lag_error, drive.braking, drive.gain * (1 + drive.gain_error)
    )
    for stop in sorted(stops, key=lambda stop: -stop.overrun(stated)[1]):
        if stop.obeys(response):
            continue
        reason = f"{stop}, the car went {stop.overrun(stated)[0]:.2f} m further than it should when told to slow"
        later = (response._replace(delay=stated.delay + extra) for extra in np.linspace(0, LATEST, 11).tolist())
        late, weaker, hardest = next(filter(stop.obeys, later), None), stop.braking(response), stop.slowing(0.8)
        # Weaker braking covers slower stops only if the car braked about so weakly throughout, and a longer delay
        # covers faster ones only if it braked hard in the end.
        if weaker >= max(WEAKEST * drive.braking, hardest / 1.8) and not (late and hardest > 0.7 * response.braking):
            response, reasons["weak"] = response._replace(braking=weaker), reason
        elif late:  # The room for measuring may hide a little more.
            response, reasons["late"] = late._replace(delay=late.delay + 2 * STEP), reason
        else:
            usual = max(stop.slowing(0.5), 0.0)
            how = f"coasted at {usual:.1f} m/s²" if usual < drive.braking / 4 else "braked late or weakly"
            refusal = (
                f"the car does not stop as it is told: {reason}, since it {how}. Set the motor's controller to brake "
                "at once and down to rest, and record again. If something else drove the car then, name the commands "
                "that it obeyed with --drive-topic, or leave that part out with --start or --end"
            )
            return Limits(drive.braking, timing.delay_error, [], refusal)
    return Limits(
        response.braking, round(timing.delay_error + response.delay - stated.delay, 4), list(reasons.values())
    )


def _stops(track: Track, told: Array, vehicle: Vehicle) -> Iterator[Stop]:
    """Each runs from a fall of the `told` speed until the car has come down to that, or to rest."""
    rows, fall = track.rows, FALL * vehicle.drive.forward
    times = np.arange(rows[0, 0], rows[-1, 0], STEP)
    distance, known = (np.interp(times, rows[:, 0], row) for row in (travelled(rows), track.known))
    velocity, span = slope(times, distance, SPAN), round(LONGEST / STEP)
    wanted = told[(np.searchsorted(told[:, 0], times, side="right") - 1).clip(0), 1]
    noise = 2 * math.sqrt(2) * vehicle.odometry.position_error + 0.05 * vehicle.body.wheelbase
    for sign in (1, -1) if vehicle.drive.reverse else (1,):
        speed, target = sign * velocity, np.maximum(sign * wanted, 0.0)
        before = maximum_filter1d(target, 2 * round(0.5 / STEP) + 1, origin=round(0.5 / STEP))
        slowing = (speed > target + fall) & (before > target + fall) & (known == 1)
        ends = np.append(np.flatnonzero((speed < target + fall / 5) | (known < 1)), len(times) - 1)
        last = 0
        for first in np.flatnonzero(slowing).tolist():
            if first < last:
                continue
            last = min(int(ends[np.searchsorted(ends, first)]), first + span)
            part = slice(first, last + 1)
            # No motor speeds up when it is told to slow, so a joystick has taken the car.
            taken = speed[part].max() > max(speed[first], before[first], target[part].max()) * 1.3 + fall
            if last - first >= SPAN / STEP and not taken:
                along = told * (1, sign)
                off = noise + 2 * vehicle.lidar.stamp_error * float(speed[part].max())
                yield Stop(track.recording.name, times[part], sign * distance[part], speed[part], along, sign < 0, off)
