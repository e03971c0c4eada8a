"""Whether the drives were as fast and as hard as the vehicle file's limits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav_tools.calibration.events import slope, travelled
from govnav_tools.calibration.matching import Mask

ENOUGH = 0.75
"""The share of a limit that a drive must reach. Tyres and motors change little over the rest."""
SPAN = 0.2
"""s for which a speed or a turn must last, so that neither noise nor a knock counts."""


def too_gentle(drives: Sequence[tuple[Array, Mask]], vehicle: Vehicle, braked: float | None) -> list[str]:
    """Return a sentence on what to record, if the drives stayed well below the limits.

    A drive is rows of (time, x, y, yaw, ...), and which of them to trust. `braked` is in m/s², or None if unknown.
    """
    drive, fastest, hardest = vehicle.drive, 0.0, 0.0
    for rows, trusted in drives:
        speed, turn = (np.abs(slope(rows[:, 0], total, SPAN))[trusted] for total in (travelled(rows), rows[:, 3]))
        fastest, hardest = max(fastest, speed.max(initial=0.0)), max(hardest, (speed * turn).max(initial=0.0))
    # A slow car cannot reach its lateral limit even at full lock.
    sideways = min(drive.lateral_acceleration, drive.forward**2 * min(vehicle.max_curvature))
    efforts = (
        (fastest, drive.forward, "forward", "m/s", f"drive at {drive.forward:g} m/s"),
        (hardest, sideways, "lateral_acceleration", "m/s²", f"take bends both ways at {sideways:.2g} m/s²"),
        (
            drive.braking if braked is None else braked,
            drive.braking,
            "braking",
            "m/s²",
            "let go of the throttle at full speed",
        ),
    )
    short = [effort for effort in efforts if effort[0] < ENOUGH * effort[1]]
    if not short:
        return []
    reached = _listed(
        [f"{seen:.1f} of drive.{key}'s {getattr(drive, key):g} {unit}" for seen, _, key, unit, _ in short]
    )
    return [
        (
            f"the recording was too gentle for the file's limits. It reached only {reached}, so the error bounds are "
            "not confirmed beyond that. Lower those limits, or record a drive in which you "
            f"{_listed([effort[4] for effort in short])}, and calibrate again from your tape-measure file"
        )
    ]


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
