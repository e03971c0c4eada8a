"""Whether a car takes a Twist's `angular.z` as a yaw rate, or as the steering angle itself.

At one speed the two differ only by the steering's gain. Over several, a yaw rate turns the car as fast at each, and an
angle turns it faster the faster it goes. So a servo is fitted to the measured turn under each meaning.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.in_force import AROUND, contested, overridden
from govnav_tools.calibration.keys import Values
from govnav_tools.calibration.matching import Mask
from govnav_tools.calibration.model import follow
from govnav_tools.calibration.pooling import pool
from govnav_tools.calibration.windows import Windows

WORSE = 1.5
"""Times the error of one reading that the other must exceed, to be ruled out."""
ROOM = 0.03
"""The share of the turn by which it must exceed that too. A servo that is not quite linear explains less."""
FOLLOWS = 0.3
"""The share of the turn that a reading may leave unexplained, to be believed."""
LEAST_TURN = 0.05
"""rad in a window, the least that those shares are taken of: a drive that goes straight shows nothing."""


@dataclass(frozen=True)
class Meaning:
    """What a car makes of a Twist. `is_angle` and `at_rest` are None if the drives did not show them."""

    stamped: bool
    is_angle: bool | None = None
    at_rest: bool | None = None

    def read(self, recording: Recording) -> Recording:
        """Return the recording with its commands as the car took them."""
        return _as_angles(recording) if self.is_angle else recording

    def changes(self, vehicle: Vehicle) -> Values:
        """Return the keys that the vehicle has wrong."""
        return {} if self.at_rest in (None, vehicle.steering.at_rest) else {"steering.at_rest": self.at_rest}

    def __str__(self) -> str:
        output = f"`output: {'twist_stamped' if self.stamped else 'twist'}`"
        if self.is_angle is None:
            return (
                "the drive does not show whether the Twist's angular.z is a yaw rate or a steering angle, so it is "
                f"taken as a yaw rate ({output}): record turns short of full lock, both slowly and at twice that speed"
            )
        if not self.is_angle:
            return f"the car takes the Twist's angular.z as a yaw rate, so it needs {output}"
        relay = ", which sends a Twist: make the driver take that and not a TwistStamped" * self.stamped
        return f"the car takes the Twist's angular.z as the steering angle, so it needs `output: twist_steering`{relay}"


def find_meaning(drives: Sequence[tuple[Recording, Mask]], vehicle: Vehicle) -> Meaning | None:
    """Return what Twists mean to the car, or None if it was sent none.

    Each drive's odometry is how the car truly moved, and comes with the samples that are to be trusted.
    """
    drives = [(part, known) for part, known in drives if part.twists]
    if not drives:
        return None
    parts = [part for part, _ in drives]
    unknown = Meaning(stamped=all(part.twists and part.twists.stamped for part in parts))
    trusted = [
        known & ~overridden(part, vehicle) & ~(contested(part, vehicle) & contested(_as_angles(part), vehicle))
        for part, known in drives
    ]
    rates, angles = pool(parts).recording, pool([_as_angles(part) for part in parts]).recording
    try:
        windows = Windows(rates, vehicle, np.concatenate(trusted))
    except InputError:  # Too little driving, which the calibration itself reports.
        return unknown

    # What the wheels do at a zero speed is another question, and must not decide this one.
    sent, speeds, turns = angles.commands.T
    driving = ~_touches(windows, sent[speeds == 0])
    if not driving.any():
        return unknown
    by_rate, by_angle = _Servo(windows, vehicle, rates.commands), _Servo(windows, vehicle, angles.commands)
    servo, turn = by_angle.fit(driving), windows.change(windows.heading)
    is_angle = _is_better(by_angle.errors(servo), by_rate.errors(by_rate.fit(driving)), turn, driving)
    if not is_angle:
        return replace(unknown, is_angle=is_angle)

    centring = _Servo(windows, vehicle, np.column_stack([sent, speeds, np.where(speeds == 0, 0.0, turns)]))
    held, centred = by_angle.errors(servo), centring.errors(servo)
    at_rest = _is_better(held, centred, turn, np.abs(held - centred) > LEAST_TURN)
    return replace(unknown, is_angle=True, at_rest=at_rest)


def _as_angles(recording: Recording) -> Recording:
    if not recording.twists:
        return recording
    return replace(recording, commands=np.column_stack([recording.commands[:, :2], recording.twists.angular]))


def _touches(windows: Windows, times: Array) -> Mask:
    """Which windows hold one of these times, or begin just after one."""
    first, last = windows.times[windows.starts] - AROUND, windows.times[windows.ends]
    return np.asarray(np.searchsorted(times, last) > np.searchsorted(times, first))


def _is_better(one: Array, other: Array, turn: Array, judged: Mask) -> bool | None:
    """Whether the first errors are clearly the smaller in the judged windows, or None if neither are."""
    if not judged.any():
        return None
    first, second, size = (float(np.abs(row[judged]).mean()) for row in (one, other, turn))
    (best, worst), size = sorted((first, second)), max(size, LEAST_TURN)
    return first < second if best < FOLLOWS * size and worst > WORSE * best + ROOM * size else None


class _Servo:
    """The turn that commands would give along the distance that was measured, so that the motor plays no part."""

    def __init__(self, windows: Windows, vehicle: Vehicle, commands: Array) -> None:
        self._windows, self._vehicle, self._commands = windows, vehicle, commands
        self._times, self._travel = (windows.times[1:] + windows.times[:-1]) / 2, np.diff(windows.distance)
        self._speed = np.where(windows.usable, self._travel / np.diff(windows.times), 0.0)

    def errors(self, values: Array) -> Array:
        """Return the measured less the modelled turn in each window."""
        gain, bias, delay, lag, understeer, left, right = values.tolist()
        (sent, _, angles), wheelbase = self._commands.T, self._vehicle.body.wheelbase
        targets = np.clip(gain * np.clip(angles, -right, left) + bias, -1.2, 1.2)
        steering = follow(sent, targets, lag, self._vehicle.steering.rate, np.maximum(self._times - delay, sent[0]))
        curvature = np.tan(steering) / (wheelbase + understeer * self._speed**2)
        return self._windows.change(self._windows.heading) - self._windows.sum(self._travel * curvature)

    def fit(self, judged: Mask) -> Array:
        """Return the best values. The gain and the locks are free, so that a wrong file favours neither meaning."""
        left, right = self._vehicle.steering.left, self._vehicle.steering.right
        start, lower, upper, typical = np.array(
            [
                (1.0, -20.0, 20.0, 0.1),  # gain
                (0.0, -0.2, 0.2, 0.02),  # bias, rad
                (0.05, 0.0, 1.0, 0.05),  # delay, s
                (0.08, 0.0, 2.0, 0.05),  # lag, s
                (0.001, 0.0, 0.06, 0.005),  # understeer, rad per m/s²
                (0.9 * left, left / 2, 2 * left, 0.05),
                (0.9 * right, right / 2, 2 * right, 0.05),
            ]
        ).T
        result = least_squares(
            lambda values: self.errors(values)[judged],
            start,
            bounds=(lower, upper),
            x_scale=typical,
            loss="soft_l1",
            f_scale=LEAST_TURN,
            ftol=1e-4,
            max_nfev=40,
        )
        return np.asarray(result.x)
