"""The paper's plant: a car driven by jerk and steering rate, with bounded noise on both."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from govnav.bounds import LinearSystem
from govnav.cartesian import linearization
from govnav.cartesian.linearization import CarState
from govnav.errors import GovnavError
from govnav.geometry import Array

STALL = 1e-3
"""m/s, below which the law counts as singular."""
_LONGEST_STEP, _STEERING_STEP = 0.02, 0.02  # s, rad


class OutsideProfile(GovnavError):
    """The car has left the operating profile, or has no speed, so that the theorems no longer apply to it."""


@dataclass(frozen=True)
class Parameters:
    """The poles of each axis, the noise's bound `delta_w`, the profile's `beta`, and the wheelbase (m)."""

    poles: tuple[complex, ...]
    noise: float
    beta: float
    wheelbase: float

    def system(self, metric: Sequence[float] = (1.0, 1.0)) -> LinearSystem:
        """Return the linearized car, with `S = diag(metric)`."""
        return LinearSystem.chain(self.poles, max(1.0, self.beta) * self.noise, metric)


class JerkPlant:
    """The six-state car under the `cartesian` law, which acts in continuous time. It has no delay and no limits."""

    def __init__(self, parameters: Parameters, state: CarState) -> None:
        self.parameters, self.state = parameters, state
        self._gains = -parameters.system((1.0,)).A[-1]

    @property
    def z(self) -> Array:
        """(x, y, vx, vy, ax, ay)."""
        return linearization.coordinates(self.state, self.parameters.wheelbase)

    def advance(self, g: Array, noise: Array, duration: float) -> None:
        """Regulate the car to `g` for `duration` (s), with this noise, cut to its bound, added to the inputs.

        Raises:
            OutsideProfile: with `state` at the point where the car left.
        """
        bound, wheelbase = self.parameters.noise, self.parameters.wheelbase
        noise = noise * min(1.0, bound / (math.hypot(*noise) or 1.0))

        def rates(x: Array) -> Array:
            _, _, yaw, steering, speed, acceleration = car = CarState(*x.tolist())
            jerk, steering_rate = linearization.control(car, wheelbase, self._gains, g) + noise
            yaw_rate = speed * math.tan(steering) / wheelbase
            return np.array([speed * math.cos(yaw), speed * math.sin(yaw), yaw_rate, steering_rate, acceleration, jerk])

        while duration > 1e-12:
            car = self.state
            if abs(car.speed) < STALL:
                raise OutsideProfile("the car has come to a standstill, where the law is singular")
            if linearization.steering_gain(car.speed, car.steering, wheelbase) > self.parameters.beta:
                raise OutsideProfile(f"{car.speed:.2f} m/s at {car.steering:.2f} rad is outside the operating profile")
            x = np.array(car)
            first = rates(x)
            # Near a standstill or full lock the model is stiff, so the steps shrink as either comes near.
            pace = max(abs(first[3]) / math.cos(car.steering), abs(car.acceleration / car.speed) / 5, 1e-9)
            step = min(duration, _LONGEST_STEP, _STEERING_STEP / pace)
            self.state = CarState(*_runge_kutta(rates, x, first, step).tolist())
            duration -= step


def _runge_kutta(rates: Callable[[Array], Array], x: Array, first: Array, step: float) -> Array:
    second = rates(x + step / 2 * first)
    third = rates(x + step / 2 * second)
    return np.asarray(x + step / 6 * (first + 2 * second + 2 * third + rates(x + step * third)))


def random_noise(random: np.random.Generator, bound: float) -> Array:
    """Return noise of the largest size, in a random direction."""
    angle = random.uniform(0, math.tau)
    return bound * np.array([math.cos(angle), math.sin(angle)])
