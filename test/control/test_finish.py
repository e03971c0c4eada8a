"""The last of a stop, on the simulated motor with its errors at the ends of their ranges."""

import numpy as np
import pytest

from govnav.control.estimator import REST
from govnav.control.finish import NUDGE, Finish, shortening
from govnav.control.model import decay
from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.noise import Errors
from govnav_sim.plant import KinematicPlant

CAR = load_vehicle("f1tenth")


def stop(vehicle, braking, errors=Errors.NONE, seed=0, finishing=True):
    """Slow from 1 m/s until that takes a negative command. Return the commands, and the true (t, x, speed)."""
    plant, finish = KinematicPlant(vehicle, Pose(0.0, 0.0, 0.0), errors, seed), Finish(vehicle)
    period = 1 / vehicle.timing.rate
    left, model, parked, commands, truth = decay(period, vehicle.drive.lag), 0.0, False, [], []
    for tick in range(round(4 / period)):
        command = 1.0 if tick * period < 1 else model - braking * period / (1 - left)
        parked, last = parked or command <= 0, finish.command(model)
        commands.append(command := last * finishing if parked else command)
        plant.command(Command(tick * period, command))
        model = command + left * (model - command)
        for step in range(1, 5):
            state = plant.advance((tick + step / 4) * period)
            truth.append((state.t, state.x, state.speed))
    return np.array(commands), np.array(truth)


@pytest.mark.parametrize("braking", [1.0, 3.0, 4.8])
@pytest.mark.parametrize("doubt", [{}, {"lag_error": 0.0}, {"lag": 0.2, "lag_error": 0.05}])
def test_the_car_never_starts_back_and_ends_little_short_of_where_it_would_coast_to(braking, doubt):
    vehicle = change_vehicle(CAR, drive=doubt)
    for seed in range(8):
        _, finished = stop(vehicle, braking, Errors.EDGE, seed)
        _, coasted = stop(vehicle, braking, Errors.EDGE, seed, finishing=False)
        assert finished[:, 2].min() >= -REST * vehicle.top_speed
        assert -1e-3 < coasted[-1, 1] - finished[-1, 1] <= shortening(vehicle) * 1.01


def test_it_saves_the_time_that_the_closed_form_gives():
    lag, braking = CAR.drive.lag, CAR.drive.acceleration
    floor = braking * (CAR.drive.lag_error + 2 * CAR.timing.delay_error) - REST * CAR.top_speed
    finishing = (braking * lag - floor) / braking + lag * np.log((floor + NUDGE) / (0.005 + NUDGE))
    finished, coasted = (stop(CAR, braking, finishing=each)[1] for each in (True, False))
    saved = coasted[coasted[:, 2] > 0.005][-1, 0] - finished[finished[:, 2] > 0.005][-1, 0]
    assert saved == pytest.approx(lag * np.log(braking * lag / 0.005) - finishing, abs=0.03)


@pytest.mark.parametrize(
    "change", [{"drive": {"reverse": 0.0}}, {"drive": {"dead_band": 0.2}}, {"steering": {"at_rest": False}}]
)
def test_a_car_that_cannot_take_a_small_reverse_command_gets_none(change):
    assert stop(change_vehicle(CAR, **change), 3.0)[0].min() == 0 > stop(CAR, 3.0)[0].min()
