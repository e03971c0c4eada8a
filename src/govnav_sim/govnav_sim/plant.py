"""The simulated car's actuators and motion. None of this is shared with the controller's model."""

from __future__ import annotations

import copy
import math
from collections import deque
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from govnav.control.intervals import CROSSING
from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle import LARGEST_TRANSFER, Vehicle
from govnav_sim.hazards import NO_HAZARDS
from govnav_sim.noise import Errors
from govnav_sim.tyres import draw_chassis, must_slip

_EPSILON = 1e-9  # s, within which two times are the same
_STICTION = 1e-3  # m/s, below which a car that is not driven stands still
_HELD = 5e-3  # m/s, below which a car that its motor holds on a slope is at rest
_FLOOR = 6.0  # s, after which the floor is as it began
_BUMP = 2.0  # wheelbases, for which a bump pushes the wheels one way


class PlantKind(str, Enum):
    """How the wheels meet the ground."""

    KINEMATIC = "kinematic"
    DYNAMIC = "dynamic"

    def true_of(self, vehicle: Vehicle) -> PlantKind:
        """Return this kind, or the dynamic one if the vehicle file says that the tyres must slip."""
        return PlantKind.DYNAMIC if must_slip(vehicle.tyres) else self


class TrueState(NamedTuple):
    """The rear axle's pose, the front wheels' angle less play, and the signed speed. Yaw is not wrapped."""

    t: float
    x: float
    y: float
    yaw: float
    steering: float
    speed: float

    @property
    def pose(self) -> Pose:
        """The rear axle's pose."""
        return Pose(self.x, self.y, self.yaw)


class _Creep(NamedTuple):
    """A value that starts at the share `start` of its `bound` from its `middle`, and stays within the share `most`.

    With a `pace` of 1 it would cross the bound's whole range in the least time that a certificate allows.
    """

    start: float
    pace: float
    most: float
    middle: float
    bound: float

    def at(self, age: float) -> float:
        """Return the value after so many seconds."""
        return self.middle + self.bound * min(max(self.start + 2 * self.pace * age / CROSSING, -self.most), self.most)


class KinematicPlant:
    """A car that rolls without slip, and answers drive commands late and inexactly.

    It holds its last command for ever. What the vehicle file only bounds is drawn once, from `seed`.
    `copy.deepcopy` is cheap, and the copy goes on exactly as the original would.
    """

    _longest_step = 0.005  # s
    _traction = math.inf  # m/s², beyond which the wheels spin or lock on any floor

    def __init__(
        self, vehicle: Vehicle, start: Pose, errors: Errors = Errors.RANDOM, seed: int = 0, time: float = 0.0
    ) -> None:
        self.vehicle = vehicle
        servo, drive, timing = vehicle.steering, vehicle.drive, vehicle.timing
        rng = np.random.default_rng([seed, 0])
        bias, steering_lag, gain, speed_lag, delay = errors.draw(rng, 5).tolist()
        self.play = 0.0 if servo.play is None or errors is Errors.NONE else vehicle.play
        steady = servo.error - self.play
        self.steering_lag = max(servo.lag + steering_lag * servo.lag_error, 0.0)
        self.speed_lag = max(drive.lag + speed_lag * drive.lag_error, 0.0)
        self.delay = max(timing.delay + delay * timing.delay_error, 0.0)
        # Jitter takes up what the steady error leaves of the bound.
        self._jitter = tuple((errors.draw(rng, 251) * (1 - abs(delay)) * timing.delay_error).tolist())
        # Where the file says how much of the steering's error is play, the rest is a bias and a gain that creep.
        slope, backlash, *creep = errors.draw(rng, 5).tolist()
        share = 0.0 if servo.play is None or errors is Errors.NONE else rng.choice([0.0, 0.0, rng.uniform(), 1.0])
        self.steering_gain = 1 + share * slope * steady / max(vehicle.lock)
        straight = min(self.play, vehicle.straight_play)
        self._began, self._backlash = time, straight * (1 + backlash) / 2
        self._bias = _Creep(bias * (1 - share), creep[0] * (servo.play is not None), 1 - share, servo.bias, steady)
        self._gain = _Creep(gain, creep[1], 1.0, drive.gain, drive.gain * drive.gain_error)
        self._stiffening = max(creep[2], 0.0) * (errors is Errors.EDGE)
        self._bumps = tuple((errors.draw(rng, 251) * (straight - self._backlash)).tolist())
        self._curve = float(errors.draw(rng, 1)[0]) * (self.play - straight)
        self._rolled = self._loose = 0.0
        self.steering_bias, self.speed_gain = self._bias.at(0.0), self._gain.at(0.0)
        self.knock = 0.0
        """rad by which the steering's trim has been knocked, on top of what the vehicle file allows."""
        self.hazards = NO_HAZARDS
        self.pull = 0.0
        """m/s² that gravity gives the car along its heading, on the terrain."""
        self.spin = self.spun = 0.0
        """m/s by which the wheels are faster than the body, and m by which they have gone further."""
        self._commands = 0
        self._speeds: deque[tuple[float, float]] = deque()
        self._angles: deque[tuple[float, float]] = deque()
        """The targets that are on their way to the motor and the servo, each with the time at which it is due."""
        self._speed_target, self._steering_target = 0.0, self.steering_bias
        self.state = TrueState(time, float(start.x), float(start.y), float(start.yaw), self.steering_bias, 0.0)

    def __deepcopy__(self, memo: dict[int, Any]) -> KinematicPlant:
        twin = copy.copy(self)
        twin._speeds, twin._angles = self._speeds.copy(), self._angles.copy()
        return twin

    @property
    def at_rest(self) -> bool:
        """Whether the car stands still, with no command on its way that will move it."""
        if (self.hazards.slope or self.pull) and abs(self.state.speed) < _HELD:
            return True
        return self.state.speed == 0 and self._speed_target == 0 and not any(speed for _, speed in self._speeds)

    def steering_target(self, at: float) -> float:
        """Return the angle (rad) that the wheels will be making for at a time to come, by the commands so far."""
        return next((angle for due, angle in reversed(self._angles) if due <= at), self._steering_target)

    def command(self, command: Command) -> None:
        """Send a command now. Like most cars, this one reads only its speed and steering angle."""
        servo, drive, lead = self.vehicle.steering, self.vehicle.drive, self.vehicle.timing.motor_lead
        speed, steering = float(command.speed), float(command.steering)
        if not (math.isfinite(speed) and math.isfinite(steering)):
            raise ValueError(f"the car was sent a speed of {speed} and a steering angle of {steering}")
        if person := self.hazards.handover(self.state.t):
            speed, steering = person.speed, person.steering
        if speed == 0 and not servo.at_rest:
            steering = 0.0
        if abs(speed) < drive.dead_band / drive.gain:
            speed = 0.0
        age = self.state.t - self._began
        self.steering_bias, self.speed_gain = self._bias.at(age) + self.knock, self._gain.at(age)
        steering = (servo.gain * min(max(steering, -servo.right), servo.left) + servo.bias) * self.steering_gain
        steering += self.steering_bias - servo.bias
        delay = self.delay + self._jitter[self._commands % len(self._jitter)]
        self._commands += 1
        self._speeds.append((self.state.t + max(delay - max(lead, 0.0), 0.0), self.speed_gain * speed))
        self._angles.append((self.state.t + max(delay + min(lead, 0.0), 0.0), steering))

    def advance(self, until: float) -> TrueState:
        """Move on to the time `until` (s), and return the state then."""
        speeds, angles = self._speeds, self._angles
        while speeds or angles:
            motor, servo = speeds[0][0] if speeds else math.inf, angles[0][0] if angles else math.inf
            if (due := min(motor, servo)) > until + _EPSILON:
                break
            self._hold(min(due, until))
            if motor == due:
                _, self._speed_target = speeds.popleft()
            if servo == due:
                _, self._steering_target = angles.popleft()
        self._hold(until)
        return self.state

    def _hold(self, until: float) -> None:
        """Move on with the actuators' targets fixed."""
        t, x, y, yaw, steering, speed = self.state
        if until <= t:
            return
        steps = max(math.ceil((until - t) / self._longest_step - 1e-6), 1)
        dt = (until - t) / steps
        rate, hazards = self.vehicle.steering.rate, self.hazards
        for _ in range(steps):
            servo, (steering, mean_steering) = (
                steering,
                _follow(steering, self._steering_target, self.steering_lag, rate, dt),
            )
            pull = self.pull + hazards.pull(x, yaw) if hazards.slope else self.pull
            before, (speed, mean_speed) = speed, self._roll(speed, pull, dt)
            if self._curve:
                mean_steering += self._linkage(mean_steering)
            if self.play:
                self._rolled += abs(mean_speed) * dt / (_BUMP * self.vehicle.body.wheelbase)
                self._loose = min(max(self._loose - (steering - servo), -self._backlash), self._backlash)
                mean_steering += self._loose + self._bumps[int(self._rolled) % len(self._bumps)]
            sideways, yaw_rate = self._turn(mean_speed, (speed - before) / dt, mean_steering, dt)
            heading = yaw + yaw_rate * dt / 2
            cos, sin = math.cos(heading), math.sin(heading)
            x += (mean_speed * cos - sideways * sin) * dt
            y += (mean_speed * sin + sideways * cos) * dt
            yaw += yaw_rate * dt
        self.state = TrueState(until, x, y, yaw, steering, speed)

    def _linkage(self, steering: float) -> float:
        """Return what the linkage's curve adds (rad): a cubic less its best line, cut to the vehicle file's bound."""
        angle = (steering - self.steering_bias + self.vehicle.steering.bias) / self.steering_gain
        share = angle / self.vehicle.play_knee
        most = min(abs(share), 1.0)
        return self._curve * min(max((3 * share - share**3) / 2, -most), most)

    def _roll(self, speed: float, pull: float, dt: float) -> tuple[float, float]:
        """Return the body's speed after a step, and its mean. A pull offsets the motor's proportional loop."""
        hazards, target, wheels = self.hazards, self._speed_target, speed + self.spin
        if hazards.coasting is not None and target == 0:
            wheels, mean = _follow(wheels + pull * dt, 0.0, 0.0, hazards.coasting, dt)
        else:
            target += pull * self.speed_lag
            wheels, mean = _follow(wheels, target, self.speed_lag, self.vehicle.drive.braking, dt)
            if target == 0 and abs(wheels) < _STICTION:
                wheels = 0.0
        most = min(hazards.grip, self._traction) * dt
        if not self.spin and abs(wheels - speed) <= most:
            return wheels, mean
        body = min(max(wheels, speed - most), speed + most)
        self.spin, self.spun = wheels - body, self.spun + (mean - (speed + body) / 2) * dt
        return body, (speed + body) / 2

    def _turn(self, speed: float, acceleration: float, steering: float, dt: float) -> tuple[float, float]:
        """Return the rear axle's speed to the left, and the yaw rate, over the next step."""
        return 0.0, speed * math.tan(steering) / self.vehicle.body.wheelbase


class DynamicPlant(KinematicPlant):
    """A single-track model whose tyres slip, in proportion to their side force over their load, until they slide.

    Each axle has a friction circle, whose radius goes with its load. The axles drive and brake in proportion to their
    loads, as with a locked four-wheel drive, and turning has what that leaves. Forces here are per kilogram.
    """

    _longest_step = 0.0025

    def __init__(
        self, vehicle: Vehicle, start: Pose, errors: Errors = Errors.RANDOM, seed: int = 0, time: float = 0.0
    ) -> None:
        super().__init__(vehicle, start, errors, seed, time)
        self.chassis = chassis = draw_chassis(vehicle, errors, seed)
        self._front = chassis.rear_load * vehicle.body.wheelbase
        self._rear = vehicle.body.wheelbase - self._front
        self._inertia, self._traction = chassis.inertia * self._front * self._rear, chassis.grip
        self._sideways = self._yaw_rate = self._front_slide = 0.0

    def _turn(self, speed: float, acceleration: float, steering: float, dt: float) -> tuple[float, float]:
        # Each axle is a damper on its sideways speed, and stiffens without limit as the car slows. An implicit step
        # stays stable however stiff they are, and at rest it gives rolling without slip.
        a, b, inertia = self._front, self._rear, self._inertia
        v, r = self._sideways, self._yaw_rate  # at the centre of mass
        cos, sin = math.cos(steering), math.sin(steering)
        rolling = abs(speed * cos + (v + a * r) * sin)
        front_slip, rear_slip, _, load, transfer, grip, stiffest = self.chassis
        load += min(max(transfer * acceleration, -LARGEST_TRANSFER * load), LARGEST_TRANSFER * load)
        spare = math.sqrt(max(grip * grip - acceleration * acceleration, 1e-12))
        # The floor may get better and worse again, as fast as a certificate allows.
        softness = 1 - self._stiffening * abs(math.remainder(self.state.t - self._began, _FLOOR)) / CROSSING
        softness = max(softness, stiffest)
        front = dt * (1 - load) / max(softness * front_slip * rolling, abs(self._front_slide) / spare, 1e-8)
        rear = dt * load / max(softness * rear_slip * abs(speed), abs(v - b * r) / spare, 1e-8)
        push, front = front * speed * sin * cos, front * cos * cos
        coupling = front * a - rear * b
        m11, m12, m22 = 1 + front + rear, coupling + dt * speed, inertia + front * a * a + rear * b * b
        force, moment = v + push, inertia * r + push * a
        determinant = m11 * m22 - m12 * coupling
        v, r = (force * m22 - m12 * moment) / determinant, (m11 * moment - coupling * force) / determinant
        if speed == 0 and abs(v) + abs(b * r) < 1e-9:
            v = r = 0.0
        self._sideways, self._yaw_rate, self._front_slide = v, r, (v + a * r) * cos - speed * sin
        return v - b * r, r


def build_plant(
    kind: PlantKind, vehicle: Vehicle, start: Pose, errors: Errors = Errors.RANDOM, seed: int = 0, time: float = 0.0
) -> KinematicPlant:
    """Return a plant of the kind `kind.true_of(vehicle)`, at rest at `start`."""
    plant = DynamicPlant if kind.true_of(vehicle) is PlantKind.DYNAMIC else KinematicPlant
    return plant(vehicle, start, errors, seed, time)


def _follow(value: float, target: float, lag: float, rate: float, dt: float) -> tuple[float, float]:
    """Return the end value and the mean over `dt` of a first-order lag whose slope is limited to `rate`. Exact."""
    gap = target - value
    ramp = (abs(gap) - rate * lag) / rate
    area = 0.0  # the integral of the gap
    if ramp > 0:
        ramp = min(ramp, dt)
        closed = math.copysign(rate * ramp, gap)
        area = (gap - closed / 2) * ramp
        gap -= closed
    else:
        ramp = 0.0
    if ramp < dt:
        left = gap * math.exp((ramp - dt) / lag) if lag > 0 else 0.0
        area += (gap - left) * lag
        gap = left
    return target - gap, target - area / dt
