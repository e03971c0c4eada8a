"""Whether a record holds: `certify` must make the same certificate of it, from bounds that the vehicle file allows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from govnav.certify import types
from govnav.certify.car import Car, Sensors
from govnav.certify.certifier import certify, reference_for
from govnav.certify.types import Refusal, State
from govnav.messages import Reference
from govnav.perception.bit_grid import SIDE, WORDS
from govnav.perception.drift import wheel_rates
from govnav.perception.patch import Patch
from govnav.reasons import Reason
from govnav.records.record import Record, RecordedSpace
from govnav.records.wire import STEP
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import LATE_TICKS

TOLERANCE = 2 * STEP
"""m, rad and s, for the rounding in the file, and for that of another processor."""
ROUNDOFF = 1e-9
LEARNT = ("bias", "steering_gain", "tyres.slip", "tyres.understeer", "lock")
"""The intervals that the governor may narrow."""
DERATED = ("drive.limit", "tyres.grip", "turning")
"""The limits that it may lower."""


def verify(record: Record, vehicle: Vehicle) -> str | None:
    """Return why a record does not hold, or None if it does."""
    if part := next(_malformed(record), None):
        return f"its {part} is malformed"
    if bound := next(_beyond_file(record.state, vehicle), None):
        return f"it assumes a {bound} that the vehicle file does not allow"
    # A stop that only just had slack must not lose it to the rounding of an outline.
    sightings = [each._replace(position=each.position - TOLERANCE) for each in record.sightings]
    outcome = certify(record.state, record.candidate, RecordedSpace(record._replace(sightings=sightings), vehicle))
    if isinstance(outcome, Refusal):
        unfree = outcome.reason is Reason.UNOBSERVED
        return (
            "its zone leaves the recorded free space"
            if unfree
            else f"the certifier now refuses it, for the reason {outcome.reason.value}"
        )
    if not _is_same(outcome.zone, record.zone):
        return "its zone is not the one that is certified"
    sent, certified = record.reference, reference_for(outcome)
    if sent.commands.shape == certified.commands.shape:
        certified = reference_for(outcome, sent.commands[:, -1])  # The accelerations are only reported.
    for name in (each.name for each in fields(Reference)):
        if not _is_same(getattr(certified, name), getattr(sent, name)):
            return f"the reference that was sent differs from the certified one in `{name}`"
    return None


def _is_same(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and bool((np.abs(np.subtract(one, other, dtype=float)) <= TOLERANCE).all())


def _is_table(values: Any, columns: int) -> bool:
    return bool(values.dtype == np.float64 and values.shape[1:] == (columns,) and np.isfinite(values).all())


def _malformed(record: Record) -> Iterator[str]:
    """Name the parts that no governor makes. The kernels check no index, so they must never be given these."""
    state, (_, commands, schedule) = record.state, record.candidate
    numbers = (state.stamp, state.measured, *state.pose, *state.lags, state.reckoned)
    if not (_is_table(state.committed, 3) and 0 <= state.late < min(len(state.committed), LATE_TICKS)):
        yield "state"
    else:
        # The commands must reach from the measurement to the candidate's first tick. Each may have lost a microsecond.
        durations, car = state.committed[:, types.DURATION], state.car
        span = state.stamp - state.measured + car.delay + (1 + state.late) * car.period
        if not (np.isfinite(numbers).all() and durations.min() > 0 and abs(durations.sum() - span) < 1e-4):
            yield "state"
    if not (_is_table(commands, 2) and schedule.gains.dtype == schedule.weights.dtype == np.float64):
        yield "candidate"
    if not all(map(_is_patch, (record.free, *record.keep_outs))):
        yield "free space"
    for proof, stamp, *drift in record.sightings:
        if not (
            _is_table(proof.outline, 3) and _is_table(proof.spikes, 3) and math.isfinite(stamp) and min(drift) >= 0
        ):
            yield "sighting"


def _is_patch(patch: Patch) -> bool:
    cells, margin = patch.cells, patch.margin
    fits = cells.dtype == np.int64 and cells.ndim == 2 and len(cells) <= SIDE and cells.shape[1] <= WORDS
    placed = math.isfinite(sum(patch.frame) + sum(margin) + patch.scale) and abs(patch.word) + abs(patch.row) < 1 << 40
    return fits and placed and patch.scale > 0 and min(margin.position, margin.heading) >= 0


def _beyond_file(state: State, vehicle: Vehicle) -> Iterator[str]:
    """Name what a state assumes, but the governor cannot have got from this file by learning or derating."""
    for name, assumed, stated in _figures(state.car, Car.of(vehicle)):
        if name in LEARNT:
            allowed = stated.low - ROUNDOFF <= assumed.low <= assumed.high <= stated.high + ROUNDOFF
        elif name in DERATED:
            allowed = 0 < assumed <= stated + ROUNDOFF
        elif name == "speed_error":
            allowed = vehicle.drift.distance - ROUNDOFF <= assumed < math.inf
        else:
            allowed = np.allclose(assumed, stated, 0, ROUNDOFF) if assumed != stated else True
        if not allowed:
            yield f"`{name}`"
    if state.car.drive.limit > vehicle.braking_on_slope + ROUNDOFF:
        yield "braking on a slope"
    if state.car.tyres.grip > vehicle.grip_on_slope + ROUNDOFF:
        yield "grip on a slope"
    if not abs(state.trim) <= vehicle.drive.gain_error + ROUNDOFF:
        yield "`trim`"
    if state.gyro and not vehicle.imu.rate:
        yield "gyro"
    possible = [Sensors.of(vehicle, wheel_rates(vehicle, corrected), state.gyro) for corrected in (True, False)]
    if not (np.abs(np.subtract(possible, state.sensors)) <= ROUNDOFF).all(axis=1).any():
        yield "sensor's error"


def _figures(assumed: Any, stated: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield each number or interval of two cars, with its dotted name."""
    for name, one, other in zip(stated._fields, assumed, stated, strict=True):
        if isinstance(other, tuple) and not hasattr(other, "low"):
            yield from _figures(one, other, f"{prefix}{name}.")
        else:
            yield prefix + name, one, other
