"""Whether something else has the car: a joystick, a dead-man switch, or whatever it is stalled against."""

from __future__ import annotations

import math

from govnav.control.hold import hold_time, rolling_speed
from govnav.control.model import decay
from govnav.control.strides import SLACK, Stride, advance, position_noise, shrink
from govnav.geometry import Pose
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import HOLD

BUMP = 0.07
"""s for which a bump may take the wheels' speed away from its command."""
SAG = 1.0
"""s for which it is remembered that the car fell behind a steady command."""
SLOWEST_ANSWER = 0.35
"""s beyond its stated delay within which any motor begins to answer. A RACECAR's steering takes 0.25 s."""
BACK_OFF, LONGEST_PAUSE = 1.4, 2.0
"""The factor by which the pause grows after each trial that the car did not follow, and its most (s)."""
TRIAL = 0.125
"""The share of its top speed at which a car that was taken over is tried."""


class Takeover:
    """However weak a motor is, its speed makes for its command. A car is taken over if its speed does not.

    That is, if it moves away from the model's, or stays above it, or if the car stands although it is told to go.
    From then on the car `is_doubted`, until it is seen to set off when it is told to.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.is_doubted = self._stopped = False
        self._drive, self._noise = vehicle.drive, position_noise(vehicle)
        self._speed_error, self._time_error = vehicle.odometry.speed_error, vehicle.timing.delay_error
        self._moving = self._speed_error + 0.01 * vehicle.top_speed
        self._rolling, self._reach = rolling_speed(vehicle), rolling_speed(vehicle) * hold_time(vehicle)
        self._margin = 2 * self._speed_error + self._rolling
        self._holding = HOLD + 3 * hold_time(vehicle)
        """s within which the hold has stopped a car on a slope, once it has begun."""
        self._pause = HOLD
        self.reset()

    def reset(self) -> None:
        """Forget the recent speeds, as when odometry has been interrupted."""
        self._low, self._high = -math.inf, math.inf
        """The speeds between which a car that obeys is by now."""
        self._model = self._steady = self._slope = self._astray = self._sagged = 0.0
        self._slowest, self._unslowed = math.inf, 0.0
        self._place: Pose | None = None
        self._asked = self._urged = 0.0
        """The signed distance (m) and the time (s) for which the car has been told to leave that place."""

    def check(self, stride: Stride, timed: bool) -> float:
        """Take a stride, and return for how long (s) to leave the car alone if it shows a takeover, or else zero.

        Unless the model is `timed`, the motor may be well ahead of it.
        """
        driven = self._leaves_command(stride, timed) | self._keeps_going(stride)
        if held := self._stands(stride):
            self._pause = min(BACK_OFF * self._pause, LONGEST_PAUSE) if self.is_doubted else HOLD
        if driven or held:
            self.is_doubted, self._stopped = True, False
        return HOLD if driven else self._pause * held

    def _leaves_command(self, stride: Stride, timed: bool) -> bool:
        wheels, model, play = stride.wheels, stride.model, self._rolling / 4
        self._slope = max(
            abs(model - self._model) / stride.elapsed, self._slope * decay(stride.elapsed, self._drive.lag)
        )
        # The feedback makes the model waver, which must not add up to room for a car that slowly rolls out.
        change = shrink(model - self._steady, play)
        self._model, self._steady = model, self._steady + change
        if not timed or stride.sliding:
            self._low, self._high = -math.inf, math.inf
        self._low = min(max(self._low + SLACK * min(change, 0.0), wheels), model)
        self._high = max(min(self._high + SLACK * max(change, 0.0), wheels), model)
        astray = max(self._low - wheels, wheels - self._high) - (self._time_error + self._drive.lag_error) * self._slope
        margin = self._margin + SLACK * self._drive.gain_error * abs(model)
        # A motor that is let go falls behind so gently that the governor slows first. Then it does not brake either.
        sagging = astray > 2 * self._speed_error and abs(wheels) < abs(model)
        self._sagged = SAG if sagging else self._sagged - stride.elapsed
        coasting = self._sagged > 0 and abs(wheels) - abs(model) > margin
        self._astray = self._astray + stride.elapsed if astray > margin or coasting else 0.0
        if self._astray <= BUMP:
            return False
        self._low, self._high, self._astray, self._sagged = min(wheels, model), max(wheels, model), 0.0, 0.0
        return True

    def _keeps_going(self, stride: Stride) -> bool:
        speed = abs(stride.wheels)
        excess = speed - SLACK * abs(stride.model)
        if excess < self._moving or speed < self._slowest - 2 * self._speed_error:
            self._slowest, self._unslowed = speed if excess >= self._moving else math.inf, 0.0
        self._unslowed += stride.elapsed
        # The hold begins only once the car has rolled by more than noise, which takes long on a gentle slope.
        holding = self._holding + self._noise / (max(excess, self._moving) - self._speed_error)
        if self._unslowed <= (SLOWEST_ANSWER if excess > self._margin else holding):
            return False
        self._unslowed = 0.0
        return True

    def _stands(self, stride: Stride) -> bool:
        told = abs(stride.model) > self._moving / 8
        if self.is_doubted and not (told or self._stopped):  # Only what the car does from now on can clear it.
            self._stopped, self._place, self._asked = True, None, 0.0
        if self._place is None or stride.pose.distance(self._place) > self._noise:
            followed = self._stopped and abs(self._asked) > self._noise / 2
            followed = followed and advance(self._place or stride.pose, stride.pose) * stride.model > 0
            if followed and not stride.sliding and abs(stride.wheels) < SLACK * abs(stride.model) + self._moving:
                self.is_doubted = False
            self._place, self._asked, self._urged = stride.pose, 0.0, 0.0
        self._asked = shrink(self._asked + stride.model * stride.elapsed, stride.allowance)
        self._urged += stride.elapsed * told
        # A slow car may stand on a slope, until the hold has made up for that.
        uphill = abs(stride.model) < self._rolling and not self.is_doubted
        if abs(self._asked) < 2 * SLACK * self._noise + uphill * self._reach or self._urged < SLOWEST_ANSWER:
            return False
        self._asked = self._urged = 0.0
        return True
