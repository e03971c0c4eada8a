"""`certify`, which alone makes certificates, and the reference that tells the controller to follow one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
from numba.typed import List

from govnav.certify import people, types
from govnav.certify.car import Car, Sensors
from govnav.certify.funnel import HOLDS, STEERING_BROKEN, bound
from govnav.certify.people import Sighting
from govnav.certify.types import BLIND, WHEELS, Candidate, Certificate, Refusal, State
from govnav.certify.zone import sweep
from govnav.compiled import kernel
from govnav.control import feedback
from govnav.geometry import Array
from govnav.messages import Reference
from govnav.reasons import Reason
from govnav.vehicle.chains import STATIONS_PER_WHEELBASE

UNSTEERED_TICKS = 2
"""Ticks of a candidate before its feedback acts. The next certificate ordinarily takes over within them."""


class Obstruction(Protocol):
    """What keeps a zone from being free."""

    @property
    def reason(self) -> Reason: ...

    @property
    def point(self) -> tuple[float, float]: ...


class Space(Protocol):
    """What the sensors have proved."""

    @property
    def people(self) -> float:
        """The speed (m/s) of whatever may move, or 0."""

    def first_blocked(self, polygons: Array, direction: int = 0) -> Obstruction | None:
        """Return what keeps a car that moves this way (1, -1 or 0) out of these convex polygons, if anything does."""

    def sightings(self) -> list[Sighting]:
        """Return what each lidar's newest sweep has shown."""


def certify(state: State, candidate: Candidate, space: Space) -> Certificate | Refusal:
    """Return the proof that a car which follows a candidate comes to rest in free space, or why there is none.

    The result depends on the arguments alone, and nothing about the candidate is trusted.
    """
    car, (direction, commands, schedule) = state.car, candidate
    if not _is_well_formed(state, candidate):
        return Refusal(Reason.PLAN_INVALID, state.pose[:2])
    rows = np.empty((len(state.committed) + len(commands), 3))
    rows[: len(state.committed)] = state.committed
    rows[len(state.committed) :, types.DURATION], rows[len(state.committed) :, 1:] = car.period, commands

    first, start = len(state.committed) + state.late + UNSTEERED_TICKS - 1, np.array(state.pose + state.lags)
    broken, funnel, law = bound(assumptions(car, state.sensors), start, direction, rows, first, *schedule)
    if broken != HOLDS:
        reason = Reason.STEERING_LIMIT if broken == STEERING_BROKEN else Reason.MOTION_LIMIT
        return Refusal(reason, (funnel.item(-1, types.X), funnel.item(-1, types.Y)))

    zone, ends = zone_of(state, direction, funnel, 1 if space.people else STATIONS_PER_WHEELBASE)
    moves = bool(commands[:, 0].any())
    if blocked := space.first_blocked(zone, direction if moves else 0):
        return Refusal(blocked.reason, blocked.point)
    certificate = Certificate(state, candidate, funnel, zone, ends, law, math.inf)
    if space.people and (moves or abs(state.lags.speed) >= car.creep or rows[:, types.SPEED].any()):
        slack, point = people.slack(certificate, space.sightings(), space.people)
        return certificate._replace(slack=slack) if slack >= 0 else Refusal(Reason.TOO_CLOSE, point)
    return certificate


def zone_of(state: State, direction: int, funnel: Array, merged: int, wider: float = 0.0) -> tuple[Array, Array]:
    """Sweep the body, made `wider` (m) to each side, over the part of a funnel that is not yet past."""
    car, now = state.car, state.stamp - state.measured
    first = min(max(int(funnel[:, types.TIME].searchsorted(now + 1e-9)) - 1, 0), len(funnel) - 2)
    ahead, behind = (car.front, car.rear)[::direction]
    body, spacing = (ahead, behind, car.half_width + wider), car.wheelbase / STATIONS_PER_WHEELBASE
    return sweep(funnel[first:], direction, body, state.sensors.position, spacing, merged)


def reference_for(certificate: Certificate, accelerations: Array | None = None) -> Reference:
    """Return what the controller needs of a certificate. It only reports the `accelerations`, one for each tick."""
    state, funnel, law = certificate.state, certificate.funnel, certificate.feedback.copy()
    known, first = state.late + 1, len(state.committed) - state.late - 1
    commands = np.zeros((known + len(certificate.candidate.commands), 4))
    commands[:known, :2], commands[known:, :2] = state.committed[first:, 1:], certificate.candidate.commands
    commands[:, 2] = funnel[first : first + len(commands), types.DISTANCE] - funnel[first, types.DISTANCE]
    commands[:, 3] = 0.0 if accelerations is None else accelerations
    law[:, feedback.STAMP] += state.measured
    law[:, feedback.POSE_HEADING] = law[:, feedback.HEADING]
    law[:, feedback.HEADING] += state.reckoned - state.pose.yaw
    gyro = state.gyro and len(law) > 0
    return Reference(state.stamp, commands=commands, feedback=law, first=first, gyro=gyro, trim=state.trim)


def _is_well_formed(state: State, candidate: Candidate) -> bool:
    """A steered stop goes forwards, with the delay that the sensors have, and a servo whose timing is fairly known."""
    direction, commands, (band, gains, weights), servo = *candidate, state.car.servo
    if not (isinstance(direction, int | np.integer) and isinstance(band, float) and band > 0):
        return False
    if not (_is_array(commands, 2) and _is_array(gains, 2) and _is_array(weights, 4) and weights.size):
        return False
    if commands.shape[1] != 2 or not np.isfinite(commands).all():
        return False
    inputs = state.sensors.delay + 2 if gains.size else 0
    size, timed = WHEELS + inputs if inputs else BLIND, servo.delay_error + servo.lag_error <= 1.5 * state.car.period
    fits = (len(gains), gains.shape[1], size, size) == (len(weights), inputs, *weights.shape[2:])
    return fits and (direction in (1, -1) if size == BLIND else direction == 1 and timed)


def _is_array(value: object, dimensions: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.float64 and value.ndim == dimensions


@lru_cache(maxsize=4)
def assumptions(car: Car, sensors: Sensors) -> Sequence[tuple[Car, Sensors]]:
    """Return both in the form that a kernel takes soonest."""
    return _packed(car, sensors)


@kernel
def _packed(car: Car, sensors: Sensors) -> Sequence[tuple[Car, Sensors]]:
    """Return a list of one pair. A kernel takes that at once, where it would inspect a tuple field by field."""
    pack = List()
    pack.append((car, sensors))
    return pack  # type: ignore[no-any-return]
