"""The `path` law's controller, which follows certificates and nothing else."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from govnav.control import feedback
from govnav.control.base_controller import SETTLED, SHARED_COMMANDS, BaseController
from govnav.control.estimator import REST, Estimate
from govnav.control.feedback import Feedback, Headings
from govnav.control.model import decay
from govnav.geometry import sum_of_squares
from govnav.messages import Command, ControllerState, Odometry, Reference
from govnav.reasons import Reason
from govnav.vehicle import LARGEST_TRANSFER, Vehicle
from govnav.vehicle.timing import LATE_TICKS, blind_time

SPEED, ANGLE, DISTANCE, ACCELERATION = range(4)
"""The columns of a reference's commands."""
SAME = 1e-9


def critical_speed(vehicle: Vehicle) -> float:
    """Return the speed (m/s) above which emergency braking may spin a car that is not steered against it."""
    tyres, moved = vehicle.tyres, min(vehicle.tyres.transfer * vehicle.drive.braking, LARGEST_TRANSFER)
    oversteer = tyres.understeer - tyres.known_understeer + 2 * tyres.slip * moved / (1 - moved**2)
    return math.sqrt(vehicle.body.wheelbase / max(oversteer, 1e-9))


class PathController(BaseController):
    """Sends the commands of the reference in force, one for each tick, and corrects its steering by its feedback.

    In an emergency it brakes harder than those commands, and steers as they do at each place. A car that is too fast
    for that follows them until it is slower.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(vehicle)
        self._shared = SHARED_COMMANDS + math.ceil(blind_time(vehicle) / self._period)
        self._headings, self._feedback = Headings(vehicle), Feedback(self._reference.feedback)
        self._played: deque[tuple[float, float, float]] = deque(maxlen=LATE_TICKS + 1)
        """The stamp, the speed and the wheel angle of the last ticks."""
        self._closed, self._critical = 1 - decay(self._period, vehicle.steering.lag), critical_speed(vehicle)
        self._last_moving, self._distance, self._slope = -1, 0.0, 0.0
        self._valid_from = -math.inf

    @property
    def _is_blinded(self) -> bool:
        """Whether the stop in force counts on a gyro that has since failed."""
        return self._reference.gyro and not self._at_rest and not self._headings.has_gyro()

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        super().on_odometry(odometry)
        self._headings.add(odometry)

    def take_over(self, state: ControllerState, reference: Reference | None, now: float) -> None:
        """Brake in the place of a controller that has fallen silent, along the stop that it was following."""
        super().take_over(state, reference, now)
        if reference is not None and self._is_usable(reference):
            self._adopt(reference, state.stamp)
            self._distance += abs(state.speed) * (now - state.stamp)

    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command, and the state from which it was computed."""
        elapsed, car = max(now - self._stamp, self._period), self._begin(now)
        self._distance += abs(car.speed) * min(elapsed, 2 * self._period)
        if (offered := self._take_offer(now, self._valid_from)) and self._continues(offered, now):
            self._adopt(offered, now)
        tick = self._tick(self._reference, now) if len(self._reference.commands) else 0
        if self._braking and (abs(car.speed) < self._critical or tick > self._last_moving):
            speed, angle, slope, self._last_moving = self._brake(car.speed), self._steer_by_place(), 0.0, -1
        else:
            speed, angle, slope = self._follow(tick, car)
        self._played.append((now, speed, angle))

        at_rest = tick > self._last_moving and car.still and speed == 0
        self._valid_from = now if self._braking else self._valid_from
        self._braking, self._at_rest, self._steering = self._braking and not at_rest, at_rest, angle
        if not (at_rest or speed or self._vehicle.steering.at_rest):  # An exact zero would centre the wheels.
            speed = math.copysign(0.1 * REST * self._vehicle.top_speed, self._way(car))

        actuators, jerk, self._slope = self._estimator.actuators, (slope - self._slope) / elapsed * bool(slope), slope
        steering = actuators.send(now, speed, angle)
        steering_rate = (actuators.state(now + self._period)[1] - car.steering) / self._period
        command = Command(now, *self._send(speed / (1 + self._reference.trim), steering), slope, jerk, steering_rate)
        return command, ControllerState(
            stamp=now,
            reason=car.fault or car.doubt or self._reason(now, abs(steering_rate) * self._period > SETTLED),
            pose=car.pose,
            speed=car.speed,
            acceleration=slope,
            steering=car.steering,
            at_rest=at_rest,
            reference_basis=self._reference.basis,
            commands=actuators.recent(self._shared),
            surprise=car.surprise,
            odometry_age=car.age,
        )

    def _is_usable(self, reference: Reference) -> bool:
        commands, law = reference.commands, reference.feedback
        steers = law.ndim == 2 and (not len(law) or law.shape[1] > feedback.GAINS + 2)
        return (
            commands.shape[1:] == (4,)
            and len(commands) > 0
            and steers
            and math.isfinite(reference.basis + sum_of_squares(commands) + sum_of_squares(law))
            and reference.first >= 0
            and abs(reference.trim) < 0.5
        )

    def _forget(self, now: float) -> None:
        self._reference, self._valid_from, self._last_moving = Reference(-math.inf), now, -1
        self._played.clear()

    def _tick(self, reference: Reference, now: float) -> int:
        return round((now - reference.basis) / self._period)

    def _continues(self, offered: Reference, now: float) -> bool:
        """Return whether the car has been sent what a reference was certified for, up to now."""
        for tick in range(1, self._tick(offered, now)):
            due = offered.basis + (tick + 0.5) * self._period
            _, speed, angle = next((each for each in reversed(self._played) if each[0] < due), (0.0, math.nan, 0.0))
            wanted = offered.commands[min(tick, len(offered.commands) - 1)]
            if not abs(wanted[SPEED] * (tick < len(offered.commands)) - speed) + abs(wanted[ANGLE] - angle) < SAME:
                return False
        return True

    def _adopt(self, reference: Reference, now: float) -> None:
        commands, moving = reference.commands, reference.commands[:, SPEED].nonzero()[0]
        self._reference, self._feedback = reference, Feedback(reference.feedback)
        self._last_moving = int(moving[-1]) if len(moving) else -1
        self._distance = commands.item(min(self._tick(reference, now), len(commands) - 1), DISTANCE)

    def _follow(self, tick: int, car: Estimate) -> tuple[float, float, float]:
        """Return the speed, the wheel angle and the acceleration that the reference has for a tick."""
        reference, (left, right) = self._reference, self._vehicle.lock
        if not len(reference.commands):
            return 0.0, self._steering, 0.0
        speed, planned, _, slope = reference.commands[min(tick, len(reference.commands) - 1)].tolist()
        angle = planned
        if len(reference.feedback) and not (self._at_rest and tick > self._last_moving):
            added, later = self._feedback.angles(reference.first + tick, self._headings, self._is_blinded)
            lead, angle = self._vehicle.steering.rate * self._period / self._closed, planned + added
            angle += (later - added) / self._closed
            angle = min(max(angle, min(planned, car.steering - lead)), max(planned, car.steering + lead))
        angle = min(max(angle, -right), left)
        return (speed, angle, slope) if tick <= self._last_moving else (0.0, angle, 0.0)

    def _steer_by_place(self) -> float:
        commands = self._reference.commands
        if self._at_rest or not len(commands):
            return self._steering
        angle = float(np.interp(self._distance, commands[:, DISTANCE], commands[:, ANGLE]))
        return self._estimator.actuators.within_reach(self._stamp, angle)

    def _way(self, car: Estimate) -> float:
        """Return a number whose sign is the way that the car goes, or is about to."""
        return float(self._reference.commands[:, SPEED].sum()) if self._last_moving >= 0 else car.speed

    def _reason(self, now: float, turning: bool) -> Reason:
        if self._is_blinded:
            return Reason.IMU_FAILED
        if self._is_unheard(now):
            return Reason.REFERENCE_STALE
        if not self._at_rest:
            return Reason.DRIVING
        return Reason.STEERING if turning else Reason.ARRIVED if len(self._reference.commands) else Reason.NO_PLAN
