"""Many true cars at once: the nonlinear single-track model from Newton's laws, in steps of a millisecond.

None of this is shared with the certifier's model or the simulator's.
"""

import math

import numpy as np

from govnav.control.intervals import ROUNDING
from govnav.control.model import lead
from govnav.control.tyres import EARLY
from govnav.vehicle import LARGEST_TRANSFER

STEP = 0.001


class Fleet:
    """Cars with constant parameters. Two in three have each at an end of its bound, and the rest anywhere within."""

    def __init__(self, car, count, rng):
        def draw(low, high, size=count):
            shares = np.where(np.arange(size) % 3, rng.integers(2, size=size), rng.random(size))
            return low + shares * (high - low)

        def either_way(bound):
            return draw(-max(bound, 0.0), max(bound, 0.0))

        self.car, self.cars, tyres, motors = car, np.arange(count), car.tyres, (car.drive, car.servo)
        self.lags = [motor.lag + either_way(motor.lag_error) for motor in motors]
        delays = [car.delay + either_way(motor.delay_error - lead(car.period, motor.lag)) for motor in motors]
        self.delays = [np.maximum(np.round(delay / STEP).astype(int), 0) for delay in delays]
        self.speed_gain, self.gain, self.bias = (
            1 + either_way(car.speed_error),
            draw(*car.steering_gain),
            draw(*car.bias),
        )

        # The yaw's lag is the front tyres' slip times I / (m a b), which lies between 0.46 and 1.
        rear = np.maximum(draw(*tyres.slip, 200 * count), 1e-5)
        front = np.maximum(rear + draw(*tyres.understeer, 200 * count), 1e-5)
        inertia = np.clip(draw(*tyres.yaw_lag, 200 * count) / front, 0.46, 1.0)
        fits = (tyres.yaw_lag.low - 1e-5 <= inertia * front) & (inertia * front <= tyres.yaw_lag.high + 1e-5)
        self.rear, self.front, self.inertia = (each[fits][:count] for each in (rear, front, inertia))
        self.early = np.minimum(draw(0.4, 0.6) * (1 - self.inertia), EARLY) * car.wheelbase
        self.transfer = draw(*tyres.transfer)

        self.sent = np.zeros((20_000, 2, count))
        self.steps = 0
        self.x, self.y, self.yaw, self.speed, self.servo, self.sideways, self.rate = np.zeros((7, count))
        self.pushing = self.rear_load = self.front_load = np.zeros(count)

    def send(self, speed, angle):
        """Command each car for the coming tick."""
        ticks = slice(self.steps, self.steps + round(self.car.period / STEP))
        self.sent[ticks, 0], self.sent[ticks, 1] = np.where(abs(speed) >= self.car.dead_band, speed, 0.0), angle

    def step(self, play):
        """Move on, with the wheels at this share of their play."""
        car, length, u, r = self.car, self.car.wheelbase, self.sideways, self.rate
        speed, angle = (self.sent[self.steps - self.delays[which], which, self.cars] for which in (0, 1))
        gained = _change(self.speed_gain * speed - self.speed, self.lags[0], car.drive.limit)
        turned = _change(angle - self.servo, self.lags[1], car.servo.limit)
        v, wheels, a = self.speed + gained / 2, self.servo + turned / 2, gained / STEP
        most = car.steering_error - ROUNDING
        play = play * (np.minimum(car.straight_play + car.play_growth * abs(wheels), car.play) - ROUNDING)
        wheels = wheels + _within(wheels * self.gain + self.bias + play, most)

        # Each axle's side force, per kilogram that it bears at rest, is its slip angle times its load over its slip.
        moved, cos, tan = _within(-self.transfer * a, LARGEST_TRANSFER), np.cos(wheels), np.tan(wheels)
        front = (1 + moved) * cos / (self.front * abs(v + (u + length * r) * tan) + 1e-9)
        rear = (1 - moved) / (self.rear * abs(v) + 1e-9)
        # u̇ + v r + early ṙ = rear force, and inertia · L ṙ = front force - rear force, by an implicit step.
        turning = self.inertia * length / STEP
        m11, m12, m21, m22 = 1 / STEP + rear, v + self.early / STEP, front - rear, turning + front * length
        one, two = (u + self.early * r) / STEP, turning * r + front * v * tan
        determinant = m11 * m22 - m12 * m21
        u, r = (one * m22 - m12 * two) / determinant, (m11 * two - m21 * one) / determinant

        self.pushing, self.rear_load = a, -rear * u / (1 - moved)
        self.front_load = front * (v * tan - u - length * r) / cos / (1 + moved)
        shift = (v + 1j * u) * STEP * np.exp(1j * (self.yaw + r * STEP / 2))
        self.x, self.y, self.yaw = self.x + shift.real, self.y + shift.imag, self.yaw + r * STEP
        self.speed, self.servo, self.sideways, self.rate = self.speed + gained, self.servo + turned, u, r
        self.steps += 1

    def truth(self):
        return self.x, self.y, self.yaw, self.speed, self.pushing, self.rear_load, self.front_load


def _within(value, bound):
    return np.minimum(np.maximum(value, -bound), bound)


def _change(gap, lag, limit):
    return _within(-gap * np.expm1(-STEP / (lag + 1e-12)), limit * STEP)


class Adversary:
    """Gives each car 1 or -1: always the same, as a square wave, or in step with a signal so as to pump it up."""

    def __init__(self, count, rng):
        self._kind, self._sign = rng.integers(3, size=count), rng.choice([-1.0, 1.0], count)
        self._rate, self._phase = math.tau * np.exp(rng.uniform(-1, 2, count)), rng.uniform(0, math.tau, count)

    def __call__(self, time, signal):
        wave = np.choose(self._kind, (1.0, np.sin(self._rate * time + self._phase), signal))
        return self._sign * np.where(wave >= 0, 1.0, -1.0)
