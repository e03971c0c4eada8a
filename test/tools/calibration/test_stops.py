"""Cars that stop badly, though only in a few seconds of a drive. The recording holds what they were told."""

from dataclasses import replace

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.vehicle_file import change_vehicle
from govnav_tools.calibration.braking import limit_braking
from govnav_tools.calibration.calibrate import calibrate
from tools.calibration.drives import NOMINAL, record, teleoperation

SPEED = 1.6


def drive_that_stops(obeyed, seconds=1.0):
    """After `seconds` by hand, the throttle is let go at `SPEED`. The motor acts on `obeyed(time since then)`."""
    told = teleoperation(NOMINAL, 0, seconds + 5.5)
    since = told[:, 0] - seconds - 1.5
    told[since > -1.5, 1:] = np.outer(since[since > -1.5] < 0, (SPEED, 0.1))
    acted = told.copy()
    acted[since >= 0, 1] = np.maximum(obeyed(since[since >= 0]), 0.0)
    return replace(record(NOMINAL, commands=acted)[0], commands=told)


def judged(obeyed, vehicle=NOMINAL):
    return limit_braking([drive_that_stops(obeyed)], None, vehicle)


def test_a_motor_that_coasts_once_in_a_long_drive_is_refused():
    with pytest.raises(InputError, match=r"does not stop as it is told: at 21\.5 s .* coasted at 0\.6 m/s²"):
        calibrate(drive_that_stops(lambda time: SPEED - 0.6 * time, seconds=20), NOMINAL)


@pytest.mark.parametrize(
    "obeyed",
    [lambda time: SPEED * (time < 0.3), lambda time: 0.4 - 0.4 * time],
    ids=["brakes late", "rolls on at the end"],
)
def test_what_no_file_describes_is_refused(obeyed):
    assert "does not stop as it is told" in judged(obeyed).refusals[0]


def test_weak_braking_is_written():
    """The motor trails a ramp by its lag, so one that starts that much early slows the car at just its rate."""
    eager = change_vehicle(NOMINAL, drive={"acceleration": 4.0})
    found = judged(lambda time: SPEED - 3.0 * (time + NOMINAL.drive.lag), eager)
    assert 2.3 < found.values["drive.braking"] == found.values["drive.acceleration"] < 3.05
    assert not found.refusals


def test_braking_that_is_a_little_late_widens_the_delay():
    found = judged(lambda time: SPEED * (time < 0.09))
    assert found.values.keys() == {"timing.delay_error"} and 0.04 < found.values["timing.delay_error"] < 0.12


def test_a_good_stop_and_a_joystick_that_takes_the_car_change_nothing():
    for obeyed in (np.zeros_like, lambda time: np.minimum(SPEED + 2 * time, 2.6)):
        found = judged(obeyed)
        assert (found.values, found.refusals) == ({}, [])
