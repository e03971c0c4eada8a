"""The `tyres` section: intervals that hold what the single-track fit showed, with room for another day."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from govnav.vehicle import Tyres
from govnav_tools.calibration.handling import Handling

ANOTHER_DAY = 0.12
"""The share by which dust, warmth or a load may change each quantity."""
IMBALANCE = 0.05
"""The share of the slip by which the two axles may change differently, which is understeer."""
_SCALE = 1e4  # Bounds are written to four decimals.


class Range(NamedTuple):
    """The least and the most that a quantity can be."""

    low: float
    high: float

    def hull(self, other: Range) -> Range:
        """Return the least range that holds both."""
        return Range(min(self.low, other.low), max(self.high, other.high))


def measure_tyres(handling: Handling, given: Tyres) -> dict[str, Range]:
    """Return the ranges that the drive was hard enough to show, by the key of their upper bound."""
    slip = handling.estimate(lambda car: car.rear_slip)
    understeer = handling.estimate(lambda car: car.front_slip - car.rear_slip)
    yaw_lag = handling.estimate(lambda car: car.inertia * car.front_slip)
    axles = [handling.estimate(lambda car: car.transfers[0]), handling.estimate(lambda car: car.transfers[1])]
    # A fit whose doubt is as large as this has shown nothing that was not assumed.
    usual = Tyres.model_validate({})
    shown = {
        "slip": slip[1] < max(slip[0], given.slip, usual.slip),
        "understeer": understeer[1] < max(abs(understeer[0]), 2.5 * given.understeer, 2.5 * usual.understeer),
        "yaw_lag": yaw_lag[1] < max(yaw_lag[0], given.yaw_lag, usual.yaw_lag),
        "transfer": all(doubt < best / 2 for best, doubt in axles),
    }
    sizes = {"slip": _about(*slip), "yaw_lag": _about(*yaw_lag), "transfer": _about(*axles[0]).hull(_about(*axles[1]))}
    ranges = {name: Range(max(low, 0.0), max(high, 0.0)) for name, (low, high) in sizes.items()}
    ranges["understeer"] = _about(understeer[0], math.hypot(understeer[1], IMBALANCE * slip[0]))
    return {name: found for name, found in ranges.items() if shown[name]}


def keep_given(ranges: Mapping[str, Range], given: Tyres, defaults_too: bool) -> dict[str, Range]:
    """Return the ranges, widened to the bounds that the file states, and to its defaults if asked."""

    def bound(key: str, measured: float) -> float:
        return float(getattr(given, key)) if defaults_too or key in given.model_fields_set else measured

    kept = {}
    for name, found in ranges.items():
        if name != "understeer":
            stated = Range(bound(f"least_{name}", found.low), bound(name, found.high))
        elif defaults_too or given.model_fields_set & {name, "known_understeer"}:
            stated = Range(given.known_understeer - given.understeer, given.known_understeer + given.understeer)
        else:
            stated = found
        kept[name] = found.hull(stated)
    return kept


def as_keys(ranges: Mapping[str, Range]) -> dict[str, float]:
    """Return the vehicle file's keys for the ranges, rounded outwards."""
    keys = {}
    for name, (low, high) in ranges.items():
        if name == "understeer":
            keys["tyres.known_understeer"] = middle = round((low + high) / 2 * _SCALE) / _SCALE + 0.0
            high = max(high - middle, middle - low)
        else:
            keys[f"tyres.least_{name}"] = math.floor(low * _SCALE + 1e-6) / _SCALE
        keys[f"tyres.{name}"] = math.ceil(high * _SCALE - 1e-6) / _SCALE
    return keys


def _about(best: float, doubt: float) -> Range:
    room = math.hypot(doubt, ANOTHER_DAY * best)
    return Range(best - room, best + room)
