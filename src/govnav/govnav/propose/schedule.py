"""Gains and weights for the funnels, from Riccati's and Lyapunov's equations along a hard stop from top speed.

Any schedule gives sound certificates, so nothing here is trusted. A good one gives narrow ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from govnav.certify import types
from govnav.certify.car import Car, Sensors
from govnav.certify.certifier import UNSTEERED_TICKS, assumptions
from govnav.certify.ellipsoid import empty_bank
from govnav.certify.error_system import CORNERS, blind_step, steered_step
from govnav.certify.funnel import HOLDS, bound
from govnav.certify.single_track import after, lags_in, roll
from govnav.certify.types import BLIND, HEADING, SLIP, WHEELS, YAW, Lags, Schedule
from govnav.compiled import kernel
from govnav.geometry import Array
from govnav.propose.stop import HOLD, Drivetrain, Motion, stop_speeds
from govnav.vehicle import Vehicle

BANDS = 16
MIDDLES = (np.arange(BANDS) + 0.5) / BANDS
"""The middle of each band, as a share of the top speed."""
HARD_BRAKING = 0.9
"""The share of `drive.braking` that a stop plans to use. The motor needs the rest within each tick."""
GENTLE = 0.7
"""The share of that which a steered stop is taken to have."""
RUN_ON = 12
"""Times that the last step of a steered stop is repeated for its weights. The heading takes some to reach the wheels,
and a weight that misses a state lets a push on that state blow its funnel up."""
LONGEST_DELAY = 8
"""Ticks beyond which feedback costs more than it gains."""
WORTH = 0.75
"""The share of a blind stop's width below which the stop is steered."""


class Design(NamedTuple):
    """The few numbers from which a schedule follows.

    The wheels make for the share `steering` of the heading's error, and get the share `quickness` of the way in a tick.
    That error is predicted across the share `foresight` of the delay. At top speed the gain is `easing` times less.
    The funnel of the nose also weighs the `way` there. That of the slip weighs the `yaw` and the wheels' `angle` and
    `change` too, and forgets the share `fading` in a tick.
    """

    steering: float = 1.65
    quickness: float = 0.29
    foresight: float = 1.9
    easing: float = 1.6
    way: float = 0.01
    yaw: float = 0.57
    angle: float = 0.7
    change: float = 0.75
    fading: float = 0.03


class Schedules(NamedTuple):
    """A stop is `steered` from the speed `threshold` (m/s) on, and else `blind`."""

    blind: Schedule
    steered: Schedule
    threshold: float

    def at(self, speed: float) -> Schedule:
        """Return the schedule for a stop from this speed (m/s), which is negative backwards."""
        return self.steered if speed >= self.threshold else self.blind


class Trial(NamedTuple):
    """A stop by which schedules are judged, as `bound` takes it."""

    start: Array
    commands: Array
    first: int


def trial_stop(vehicle: Vehicle, speed: float, turning: float = 0.0, braking: float = 1.0) -> Trial:
    """Return a stop from a steady speed (m/s) and turning (m/s²), with a share of the hardest `braking`."""
    train, car, hard = Drivetrain.of(vehicle), Car.of(vehicle), HARD_BRAKING * vehicle.drive.braking
    speeds = stop_speeds(train, Motion(0.0, speed, 0.0, 0), 0.0, HOLD, train.jerk, braking * hard)
    known, curvature = (
        math.ceil(vehicle.timing.delay / train.period) + 2,
        min(turning / speed**2, min(vehicle.max_curvature) / 2),
    )
    commands = np.full((known + len(speeds) - 1, 3), (train.period, speed, math.atan(car.wheelbase * curvature)))
    commands[known:, 1] = (speeds[1:] - train.left * speeds[:-1]) / (1 - train.left)
    commands[commands[:, 1] < car.dead_band, 1] = 0.0
    low, high = np.multiply(car.tyres.slip, speed**2 * curvature / 2)
    lags = Lags(speed, wheels=commands[0, 2], curvature=curvature, slip=low + high, slip_error=high - low)
    lags = lags._replace(curvature_error=car.steering_error / car.wheelbase, slip_spread=high - low)
    return Trial(np.array((0.0, 0.0, 0.0, *lags)), commands, known + UNSTEERED_TICKS - 1)


def judge(car: Car, sensors: Sensors, trial: Trial, schedule: Schedule) -> tuple[float, float]:
    """Return the most that the nose can be off (m) in a trial, and that it asks of an endless grip (m/s²)."""
    relaxed = car._replace(tyres=car.tyres._replace(grip=math.inf), turning=math.inf)
    broken, funnel, _ = bound(assumptions(relaxed, sensors), trial.start, 1, trial.commands, trial.first, *schedule)
    width, grip = funnel[:, (types.LEADING, types.GRIP)].max(axis=0).tolist()
    return (width, grip) if broken == HOLDS else (math.inf, math.inf)


@kernel
def transitions(assumed: Sequence[tuple[Car, Sensors]], start: Array, commands: Array, gains: Array) -> Array:
    """Return `F` at each corner for each step of a trial, under its row of gains: (steps, states, states, corners)."""
    car, lags, steered = assumed[0][0], lags_in(start[3:]), gains.shape[1] > 0
    bank = empty_bank(WHEELS + gains.shape[1] if steered else BLIND, 3, CORNERS if steered else 1, 1)
    found = np.empty((len(commands), bank.transition.size))
    for index in range(len(commands)):
        rolled = roll(car, lags, commands[index, 0], commands[index, 1], commands[index, 2], 0.0)
        if steered:
            steered_step(car, lags, rolled, gains[index], bank, (0.0, 0.0, 0.0), np.zeros(CORNERS))
        else:
            blind_step(rolled, bank, 0.0)
        for at, value in enumerate(bank.transition.flat):
            found[index, at] = value
        lags = after(lags, rolled, 0.0, 0.0, 0.0)
    return found


def heading_gains(vehicle: Vehicle, delay: int, design: Design) -> Array:
    """Return a row of gains for each band: on the heading, and on each angle that is already decided."""
    steering = design.quickness * design.steering / design.easing**MIDDLES * np.minimum(4 * MIDDLES, 1.0)
    turned = design.foresight * MIDDLES * vehicle.top_speed / vehicle.timing.rate / vehicle.body.wheelbase
    gains = np.outer(steering * turned, [0.0, 0.5, *[1.0] * (delay - 1), 0.5])
    gains[:, 0], gains[:, -1] = steering, gains[:, -1] + design.quickness
    return gains


def gramians(vehicle: Vehicle, sensors: Sensors, gains: Array, design: Design) -> Array:
    """Return two weights for each band and corner, (bands, 2, corners, states, states), by Lyapunov's equation

        W = Fᵀ W⁺ F + Cᵀ C

    The first is the Gramian of the nose's offset at rest, and the second that of the slip and the steering over the
    next few steps. The stop is blind if `gains` has no columns.
    """
    car, top, steered = Car.of(vehicle), vehicle.top_speed, gains.size > 0
    start, commands, first = trial_stop(vehicle, top, braking=GENTLE if steered else 1.0)
    speeds = np.minimum(commands[:, 1] + car.drive.lag * HARD_BRAKING * car.drive.limit, top)
    rows = gains[np.clip(speeds / top * BANDS, 0, BANDS - 1).astype(int)]
    size = WHEELS + gains.shape[1] if steered else BLIND
    steps = transitions(assumptions(car, sensors), start, commands, rows).reshape(len(commands), size, size, -1)

    nose, quick = np.zeros(size), np.diag(np.full(size, 1e-3))
    nose[:SLIP], quick[SLIP, SLIP] = (1.0, max(car.front, car.rear)), 1.0
    if steered:
        quick[YAW, YAW], quick[WHEELS + 1, WHEELS + 1] = design.yaw * car.wheelbase, design.angle
        quick[-1, -2:] = -design.change, design.change
    outputs = np.array([np.outer(nose, nose) + 1e-4 * car.wheelbase**2 * quick.T @ quick, quick.T @ quick])[:, None]
    outputs[0, 0, HEADING, HEADING] *= 1.01
    at = np.minimum(np.searchsorted(-speeds, -top * MIDDLES), len(speeds) - 1)
    at[-1] = first
    weight, found = outputs, np.zeros((BANDS, 2, steps.shape[3], size, size))
    steps = steps.transpose(0, 3, 1, 2)
    for _ in range(RUN_ON * steered):
        quickly = steps[-1].transpose(0, 2, 1) @ weight[1] @ steps[-1] / (1 + design.fading) + outputs[1]
        weight = np.array(np.broadcast_arrays(outputs[0], quickly))
    for index, step in reversed(list(enumerate(steps))):
        found[at == index], weight = weight, step.transpose(0, 2, 1) @ weight @ step
        weight[0] += design.way * speeds[index] / speeds.sum() * outputs[0]
        weight[1] = weight[1] / (1 + design.fading) + outputs[1]
    return found


def lyapunov_schedule(vehicle: Vehicle, sensors: Sensors, design: Design | None = None) -> Schedule:
    """Return the schedule for a blind stop, or for one that is steered to a `design`. It averages the `gramians`."""
    gains = heading_gains(vehicle, sensors.delay, design) if design else np.zeros((BANDS, 0))
    return Schedule(
        vehicle.top_speed / BANDS, gains, gramians(vehicle, sensors, gains, design or Design()).mean(axis=2)
    )


def choose(vehicle: Vehicle, sensors: Sensors, blind: Schedule, steered: Schedule) -> Schedules:
    """Return two schedules with the least speed from which the steered one is clearly the narrower."""
    car, threshold, turning = Car.of(vehicle), math.inf, vehicle.drive.lateral_acceleration / 4
    for speed in vehicle.drive.forward * np.arange(BANDS, 0, -1) / BANDS:
        trial = trial_stop(vehicle, speed, turning, GENTLE)
        without, steering = (judge(car, sensors, trial, each)[0] for each in (blind, steered))
        if steering < WORTH * without and without > vehicle.body.width / 2:
            threshold = speed - vehicle.drive.forward / BANDS / 2
        elif without < math.inf:
            break
    return Schedules(blind, steered, threshold)


def can_steer(vehicle: Vehicle, sensors: Sensors) -> bool:
    """Return whether the delay is short enough for feedback, and the servo's timing well enough known."""
    servo = Car.of(vehicle).servo
    return sensors.delay <= LONGEST_DELAY and (servo.delay_error + servo.lag_error) * vehicle.timing.rate <= 1.5


@lru_cache(maxsize=16)
def lyapunov_schedules(vehicle: Vehicle, sensors: Sensors, measured: bool) -> Schedules:
    """Return the schedules that a governor starts with. Unless the heading is `measured`, every stop is blind."""
    blind = lyapunov_schedule(vehicle, sensors)
    if not (measured and can_steer(vehicle, sensors)):
        return Schedules(blind, blind, math.inf)
    return choose(vehicle, sensors, blind, lyapunov_schedule(vehicle, sensors, Design()))
