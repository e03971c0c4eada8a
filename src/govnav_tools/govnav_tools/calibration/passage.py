"""Whether a vehicle's errors let it through an ordinary door, and what to record if they do not."""

from __future__ import annotations

from govnav.vehicle import Vehicle
from govnav.vehicle.feasibility import narrowest_gap, ordinary_gap
from govnav.vehicle.plausibility import excesses, lookup
from govnav_tools.calibration.keys import show, trial

RECORD = (
    "record a minute or more among walls and furniture, with the drive commands, "
    "speeding up and slowing down without spinning or locking the wheels"
)
_CAUSES = (
    ("odometry.position_error", "odometry.heading_error"),
    ("steering.error",),
    ("lidar.range_error",),
)


def too_uncertain(vehicle: Vehicle) -> str | None:
    """Return why the vehicle's bounds are too wide to drive with, if they are."""
    for key, largest, _ in excesses(vehicle):
        return f"{key} is {show(lookup(vehicle, key))}, and govnav cannot drive with more than {largest:.4g}"
    needed, ordinary = narrowest_gap(vehicle), ordinary_gap(vehicle)
    if needed <= ordinary:
        return None
    keys = min(_CAUSES, key=lambda keys: narrowest_gap(trial(vehicle, dict.fromkeys(keys, 0.0))))
    causes = " and ".join(f"{key} is {show(lookup(vehicle, key))}" for key in keys)
    return (
        f"the car needs an opening of {needed:.2f} m with these error bounds, where {ordinary:g} m should do, mostly "
        f"since {causes}"
    )
