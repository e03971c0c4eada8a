"""How load and a turned wheel change what the tyres do."""

from __future__ import annotations

import math

from govnav.compiled import leaf
from govnav.vehicle import LARGEST_TRANSFER

EARLY = 0.28
"""Wheelbases by which the rear tyres' load may lead the yaw, since the car's mass is not all at its axles."""


@leaf
def moved_load(transfer: float, acceleration: float) -> float:
    """Return the share of an axle's load that moves to the other at this acceleration (m/s²)."""
    return min(transfer * max(acceleration, 0.0), LARGEST_TRANSFER)


@leaf
def least_understeer(understeer: float, slip: float, moved: float) -> float:
    """Return the understeer (rad per m/s²) when the share `moved` of the load has gone to the front axle.

    An axle's slip angle is inversely as its load. The rear's is `slip`, and the front's that plus the `understeer`.
    """
    return understeer - moved * (slip / (1 - moved) + max(slip + understeer, 0.0) / (1 + moved))


@leaf
def most_understeer(understeer: float, slip: float, moved: float, tangent: float) -> float:
    """Return it when that share has gone to the rear, and the wheels are turned by an angle with this tangent."""
    scrub = math.sqrt(1 + tangent * tangent) ** 3
    return understeer + max(slip + understeer, 0.0) * (scrub / (1 - moved) - 1) + slip * moved / (1 + moved)
