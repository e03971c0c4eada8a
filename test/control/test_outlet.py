import pytest

from govnav.control.outlet import Outlet
from govnav.vehicle_file import change_vehicle, load_vehicle


def outlet(lead):
    return Outlet(change_vehicle(load_vehicle(), drive={"gain": 0.5}, timing={"delay": 0.1, "motor_lead": lead}))


@pytest.mark.parametrize(("lead", "last"), [(0.0, (18, 9)), (0.06, (12, 9)), (-0.04, (18, 7))])
def test_the_faster_actuator_is_held_back_and_the_motors_gain_cancelled(lead, last):
    held = outlet(lead)
    assert [held.send(tick, tick, False) for tick in range(10)][-1] == last


def test_emergency_braking_overtakes_the_commands_that_are_held_back():
    held = outlet(0.06)
    for _ in range(10):
        held.send(1.0, 0.0, False)
    assert held.send(0.25, 0.0, True)[0] == 0.5
    assert held.send(0.0, 0.0, False)[0] <= 0.5
