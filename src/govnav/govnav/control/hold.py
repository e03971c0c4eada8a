"""Holding the car against a slope, and noticing when it rolls."""

from __future__ import annotations

import math

from govnav.control.strides import Stride, position_noise, shrink
from govnav.geometry import Pose
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD, blind_time

STEEPEST = 9.81 / 5
"""m/s², the pull of the steepest slope on which the car is held: 1 in 5."""
LOOP_GAIN = 0.45
"""The hold's gain, times the delay and the lag of its loop. It then overshoots by a few percent."""
SLIGHTEST = 0.001
"""The share of top speed below which the hold commands nothing."""
LONGEST_ROLL = 2.0
"""s for which a car that has crept by more than noise is still taken to roll."""


def rolling_speed(vehicle: Vehicle) -> float:
    """Return the speed (m/s) by which the steepest slope takes the car off its command, against its motor's loop."""
    return STEEPEST * max(vehicle.drive.lag, 1 / vehicle.timing.rate)


def hold_time(vehicle: Vehicle) -> float:
    """Return the time constant (s) with which the hold stops a rolling car."""
    return (vehicle.drive.lag + blind_time(vehicle) - max(vehicle.timing.motor_lead, 0.0)) / LOOP_GAIN


def slope_roll(vehicle: Vehicle) -> float:
    """Return how far (m) the car can roll on `ground.slope` before the hold, with its backlash, cancels the pull."""
    speed = vehicle.speed_error_on_slope
    return position_noise(vehicle) + speed * hold_time(vehicle) if speed else 0.0


class Hold:
    """Adds to the speed command what cancels a steady pull, in proportion to how far that has taken the car.

    Only the distance that the vehicle file's bounds and noise cannot explain counts. So the hold does nothing to a car
    that keeps them on level ground, whose certificates need not allow for it. Half of that noise is backlash, which
    keeps the command steady. The hold lets go of a car that moves faster than a slope could make it, or without its
    wheels, back to the command that last kept it still in this place.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._dead_band, self._period = vehicle.drive.dead_band * (1 + 1e-6), 1 / vehicle.timing.rate
        self._play, self._time = position_noise(vehicle) / 2, hold_time(vehicle)
        self._most, self._least = rolling_speed(vehicle), SLIGHTEST * vehicle.top_speed
        self._fastest = self._most + vehicle.odometry.speed_error + self._dead_band
        self._wheelbase, self._lag = vehicle.body.wheelbase, vehicle.drive.lag
        self._error = self._felt = self._proven = self._debt = 0.0
        """m that the car has been taken; the same behind the backlash; what held it at `_place`; what pulses owe."""
        self._place = Pose(0.0, 0.0, 0.0)
        self._waiting = self._stood = 0.0

    @property
    def speed(self) -> float:
        """What is added (m/s) to the command."""
        speed = -shrink(self._felt, self._play) / self._time
        return speed if abs(speed) > self._least else 0.0

    def add(self, stride: Stride, standing: bool) -> None:
        """Take a stride, at whose end the car may be `standing`: told to be still, and seen to be."""
        if self._proven and stride.pose.distance(self._place) > self._wheelbase:
            self._proven = 0.0
        if stride.sliding or abs(stride.wheels - stride.model) > self._fastest:
            self.let_go(2 * self._lag)
        if self._waiting > 0:
            self._waiting -= stride.elapsed
            self._error = self._felt = self._proven
            return
        limit = 2 * self._play + self._most * self._time
        self._error = min(max(shrink(self._error + stride.excess, stride.allowance + stride.lost), -limit), limit)
        self._felt = min(max(self._felt, self._error - self._play), self._error + self._play)
        self._stood = self._stood + stride.elapsed if standing else 0.0
        if self._stood > HOLD:
            self._proven, self._place = self._felt if self.speed else 0.0, stride.pose

    def let_go(self, seconds: float = 0.0) -> None:
        """Go back to the command that last kept the car still here, and add nothing to it for so long."""
        self._error = self._felt = self._proven
        self._waiting, self._stood = max(self._waiting, seconds), 0.0

    def apply(self, command: float) -> float:
        """Return this tick's speed command with the hold added. What falls in the dead band is made of pulses."""
        if not (speed := self.speed):
            return command
        if abs(wanted := command + speed) >= self._dead_band:
            return wanted
        self._debt += wanted * self._period
        if abs(self._debt) < self._dead_band * self._period / 2:
            return command if abs(command) < self._dead_band / 2 else 0.0
        pulse = math.copysign(self._dead_band, self._debt)
        self._debt -= pulse * self._period
        return pulse


class Rolling:
    """Whether a car that is told to stand has lately moved by more than noise."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._noise = position_noise(vehicle) + vehicle.drive.dead_band / vehicle.timing.rate
        self._excess = self._left = 0.0
        self._since = math.inf

    def __bool__(self) -> bool:
        return bool(self._left > 0)

    def add(self, stride: Stride, still: bool) -> None:
        """Take a stride, at whose end the model of the car may be `still`."""
        self._excess = shrink(self._excess + stride.excess, stride.allowance + stride.lost)
        if 0 < self._left <= stride.elapsed:  # The car has come to rest here, and noise is measured from here.
            self._excess = 0.0
        self._left, self._since = (self._left - stride.elapsed) * still, self._since + stride.elapsed
        if abs(self._excess) > self._noise:
            # A car that creeps takes a while to show it again.
            again = 1.25 * self._since if self._since < LONGEST_ROLL else 0.0
            self._excess, self._left, self._since = 0.0, still * max(again, HOLD), 0.0 if still else math.inf
