"""The dynamic plant's tyres, within the vehicle file's bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from govnav.vehicle import Tyres, Vehicle
from govnav_sim.noise import Errors

# An F1TENTH, as f1tenth_gym has it.
_MASS, _INERTIA = 3.74, 0.04712  # kg, kg m²
_TO_FRONT, _TO_REAR = 0.15875, 0.17145  # m, from the centre of mass to each axle
_HEIGHT = 0.074  # m, of the centre of mass
_FRONT_STIFFNESS, _REAR_STIFFNESS = 4.718, 5.4562  # share of an axle's grip per rad
_GRAVITY = 9.81
_GRIP = 1.0489 * _GRAVITY  # m/s²

_LEAST_INERTIA, _MOST_INERTIA = 0.46, 1.0  # I / (m a b)
_SPARE_GRIP = 0.3  # the share by which drawn tyres may grip better than the file says
_STIFFEST = 1e-5  # rad per m/s²


class Chassis(NamedTuple):
    """`front` and `rear` are the axles' slip angles (rad) per m/s², and `inertia` is I / (m a b).

    The rear axle bears the share `rear_load` of the weight, and each m/s² moves the share `moved` from one axle to the
    other. `grip` (m/s²) is the friction circle's radius. A better floor may scale the slips down to `stiffest`.
    """

    front: float
    rear: float
    inertia: float
    rear_load: float
    moved: float
    grip: float
    stiffest: float


def must_slip(tyres: Tyres) -> bool:
    """Return whether the file has lower bounds, which a car that rolls without slip would break."""
    lowest = tyres.least_slip, tyres.least_yaw_lag, tyres.least_transfer, abs(tyres.known_understeer) - tyres.understeer
    return max(lowest) > 0


def draw_chassis(vehicle: Vehicle, errors: Errors, seed: int) -> Chassis:
    """Return tyres from within the file's ranges, or if it has only upper bounds, an F1TENTH's scaled to those."""
    tyres, usual = vehicle.tyres, Tyres.model_validate({})
    slips, lags = (tyres.least_slip, tyres.slip), (tyres.least_yaw_lag, tyres.yaw_lag)
    understeers = tyres.known_understeer - tyres.understeer, tyres.known_understeer + tyres.understeer
    rear_load = _TO_FRONT / (_TO_FRONT + _TO_REAR)
    if must_slip(tyres):
        if tyres.least_transfer * (1 - rear_load) > tyres.transfer * rear_load:
            rear_load = 0.5  # Only equal axles both fit so narrow a range.
        loads = tyres.least_transfer * (1 - rear_load), tyres.transfer * rear_load
        low, high = np.transpose([slips, understeers, lags, loads, (vehicle.grip, (1 + _SPARE_GRIP) * vehicle.grip)])
        shares = (1 + errors.draw(np.random.default_rng([seed, 7]), len(low))) / 2
        rear, understeer, lag, moved, grip = (low + shares * (high - low)).tolist()
    else:
        inertia = _INERTIA / (_MASS * _TO_FRONT * _TO_REAR)
        softness = min(tyres.slip / usual.slip, tyres.yaw_lag * _FRONT_STIFFNESS * _GRIP / inertia)
        rear = softness / (_REAR_STIFFNESS * _GRIP)
        understeer = _clip(softness / (_FRONT_STIFFNESS * _GRIP) - rear, *understeers)
        lag, grip = inertia * (rear + understeer), max(_GRIP, vehicle.grip)
        moved = _HEIGHT * tyres.transfer / usual.transfer / (_GRAVITY * (_TO_FRONT + _TO_REAR))

    # The three are tied: yaw_lag = inertia * (slip + understeer). The file's ranges go before that of the inertia.
    front = _clip(rear + understeer, lags[0] / _MOST_INERTIA, lags[1] / _LEAST_INERTIA)
    front = max(_clip(front, slips[0] + understeers[0], slips[1] + understeers[1]), _STIFFEST)
    rear = max(_clip(rear, front - understeers[1], front - understeers[0]), _STIFFEST)
    lag = max(_clip(_clip(lag, _LEAST_INERTIA * front, _MOST_INERTIA * front), *lags), _STIFFEST * _LEAST_INERTIA)
    least_understeer = max(abs(tyres.known_understeer) - tyres.understeer, 0.0)
    stiffest = max(slips[0] / rear, lags[0] / lag, least_understeer and least_understeer / abs(front - rear))
    return Chassis(front, rear, lag / front, rear_load, moved, grip, min(stiffest, 1.0))


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
