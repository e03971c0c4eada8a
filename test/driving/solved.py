"""A short solve of a fast car's schedule, which several tests share."""

from functools import cache
from unittest import mock

from driving.drives import CAR
from govnav.propose import solver
from govnav.propose.stop_system import StopSystem
from govnav.vehicle_file import change_vehicle

FAST = change_vehicle(CAR, drive={"forward": 4.0})
SYSTEM = StopSystem(FAST, False)
SOLVE = StopSystem.solve


@cache
def solved():
    """Return what `SYSTEM.solve` gives with two steps of each search, and the SDP for the slowest band."""
    with mock.patch.multiple(solver, ITERATIONS=2, BANDS=1):
        return SOLVE(SYSTEM)
