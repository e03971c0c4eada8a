"""Solved schedules: how they reach the governor, and what it refuses."""

import math

import cvxpy as cp
import numpy as np
import pytest

from driving.drives import CAR, Drive, room
from driving.solved import FAST, SYSTEM, solved
from govnav.bounds import LinearSystem, lyapunov_bank, sdp_bank
from govnav.certify.car import Car, Sensors
from govnav.errors import InputError
from govnav.governor import PathGovernor
from govnav.perception.drift import wheel_rates
from govnav.propose import stop_system
from govnav.propose.schedule import judge, trial_stop
from govnav.propose.solver import Solver
from govnav.propose.stop_system import ScheduleBook, StopSystem
from govnav.vehicle_file import change_vehicle
from govnav_sim.grades import Grade, graded


@pytest.fixture
def solves(tmp_path, monkeypatch):
    """Lists the systems that are solved, into an empty cache."""
    asked = []
    monkeypatch.setenv("GOVNAV_CACHE", str(tmp_path))
    monkeypatch.setattr(StopSystem, "solve", lambda system: asked.append(system) or solved())
    return asked


def test_the_solved_schedule_is_narrower_on_a_stop_that_it_was_not_solved_for(solves):
    stop, both = trial_stop(FAST, 3.7, 1.7, 0.55), (sdp_bank(SYSTEM).schedules, SYSTEM.start)
    after, before = (judge(Car.of(FAST), SYSTEM.sensors, stop, each.at(3.7))[0] for each in both)
    assert after < before


@pytest.mark.parametrize("braking", [0.3, 0.5, 1.0])
def test_a_steered_funnel_holds_to_the_end_of_a_stop_in_a_bend_and_beats_a_blind_one(braking):
    stop = trial_stop(FAST, 3.9, 1.5, braking)
    blind, steered = (judge(Car.of(FAST), SYSTEM.sensors, stop, each)[0] for each in SYSTEM.start[:2])
    assert steered < blind


def test_a_schedule_is_solved_once_for_all_cars_that_stop_alike_and_again_if_its_file_is_damaged(solves, tmp_path):
    gains = sdp_bank(SYSTEM).schedules.steered.gains
    other = StopSystem(change_vehicle(FAST, lidar={"beams": 500}), False)
    assert np.array_equal(sdp_bank(other).schedules.steered.gains, gains) and len(solves) == 1
    assert StopSystem(change_vehicle(FAST, steering={"lag": 0.07}), False).key != SYSTEM.key
    (path,) = (tmp_path / "banks").iterdir()
    np.savez(path, format=1, gains=-gains, weights=SYSTEM.start.steered.weights)
    assert np.array_equal(sdp_bank(SYSTEM).schedules.steered.gains, gains) and len(solves) == 2


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("gains", lambda gains: gains[:, 1:], "gains have the shape"),
        ("weights", lambda weights: np.tile(weights, (1, 2, 1, 1)), "weights have the shape"),
        ("gains", lambda gains: gains + math.inf, "gains are not all finite"),
        ("weights", lambda weights: weights * math.nan, "weights are not all finite"),
        ("gains", np.zeros_like, "wider"),
        ("gains", np.negative, "wider"),
        ("weights", np.zeros_like, "wider"),
    ],
)
def test_a_schedule_that_is_malformed_or_wider_is_refused(name, change, cause):
    arrays = SYSTEM.start.steered._asdict()
    SYSTEM.verify(arrays)
    with pytest.raises(InputError, match=cause):
        SYSTEM.verify(arrays | {name: change(arrays[name])})


def test_a_failing_sdp_solver_leaves_the_weights_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: 1 / 0)
    solver = Solver(SYSTEM.trials)
    assert not solver.solve_weights() and "solver failed" in caplog.text
    assert np.array_equal(solver.schedule.weights, SYSTEM.start.steered.weights)


def test_a_slow_car_has_nothing_to_solve_and_a_governor_takes_only_its_own_bank(solves):
    slow, fast, bank = PathGovernor(CAR), PathGovernor(FAST), sdp_bank(SYSTEM)
    assert (slow.systems, fast.systems) == ((), (SYSTEM,))
    faster = PathGovernor(change_vehicle(FAST, drive={"forward": 4.5}))
    linear = lyapunov_bank(LinearSystem(-1, 1, 1))
    for governor, index, wrong in (slow, 0, bank), (faster, 0, bank), (fast, 1, bank), (fast, 0, linear):
        with pytest.raises(InputError, match="not for the governor's system"):
            governor.on_bank(index, wrong)


def test_a_car_takes_its_bank_at_speed_and_stays_inside_its_certificates(solves):
    drive = Drive(room(size=3), FAST, plant="dynamic", seed=2).plan(np.outer(np.linspace(0, 9, 91), (1, 0, 0)))
    while drive.simulator.state.speed < 3.5 and len(drive.ticks) < 150:
        drive.tick()
    (system,) = drive.governor.systems
    drive.governor.on_bank(0, bank := sdp_bank(system))
    drive.tick()
    assert drive.governor._commitments.newest.certificate.candidate.schedule is bank.schedules.steered
    assert drive.finish(10).reason == "arrived" and drive.is_clean


def test_the_schedules_for_a_lost_gyro_are_made_beforehand(monkeypatch):
    racer = change_vehicle(graded(CAR, Grade.RACER), drive={"forward": 7.0})
    book, rates = ScheduleBook(racer), wheel_rates(racer)
    monkeypatch.delattr(stop_system, "lyapunov_schedules")
    assert [system.gyro for system in book.systems] == [True]
    assert book.of(Sensors.of(racer, rates, True), True).threshold < 7
    # Its wheels' heading is computed from the steering command, so it shows no error to steer by.
    assert book.of(Sensors.of(racer, rates, False), False).threshold == math.inf
