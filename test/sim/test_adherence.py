"""The simulator's measure of a drive along a route, on drives whose figures are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.planning import Goal, Route
from govnav.vehicle_file import load_vehicle
from govnav_sim.adherence import find_departure, measure_adherence
from govnav_sim.case import Case
from govnav_sim.shipped import find_case

CAR, MAP = load_vehicle(), find_case("hall").map
TURN = np.linspace(0, math.tau, 600, endpoint=False)


def drive(t, places):
    """Return the trajectory through these places, given as complex numbers."""
    velocity = np.gradient(places, t)
    return np.column_stack([t, places.real, places.imag, np.angle(velocity), 0 * t, np.abs(velocity)])


def loop(places):
    return Route(np.column_stack([places.real, places.imag]), laps=3)


@pytest.mark.parametrize(("turns", "laps"), [(3, 3), (2.95, 2), (0.5, 0), (-3, 0)])
def test_laps_count_from_the_start_and_only_the_right_way_round(turns, laps):
    t = np.arange(0, 10 * abs(turns), 0.02)
    found = measure_adherence(
        loop(4 * np.exp(1j * TURN)), drive(t, 4.06 * np.exp(2j + 0.2j * np.pi * t * np.sign(turns))), CAR
    )
    assert found.lap_times == pytest.approx([10] * laps, abs=0.05)
    assert found.furthest == (pytest.approx(0.06, abs=0.003) if turns > 0 else None)


def test_a_loop_that_was_recorded_past_its_start_has_whole_laps():
    angles, t = np.linspace(0, 1.2 * math.tau, 700), np.arange(0, 30, 0.02)
    route = loop((4 + angles / 100) * np.exp(1j * angles))
    found = measure_adherence(route, drive(t, 4.03 * np.exp(0.2j * np.pi * t)), CAR)
    assert found.lap_times == pytest.approx([10] * 3, abs=0.05)


def test_half_of_a_figure_of_eight_is_no_lap():
    def eight(angle):
        return 6 * np.sin(angle) + 3j * np.sin(2 * angle)

    t = np.arange(0, 40, 0.02)
    whole, half = (drive(t, eight(angle)) for angle in (np.pi + t * np.pi / 10, t * np.pi / 10 % np.pi))
    assert measure_adherence(loop(eight(TURN)), whole, CAR).lap_times == pytest.approx([20, 20], abs=0.05)
    assert measure_adherence(loop(eight(TURN)), half, CAR).lap_times == ()


def test_the_way_to_the_line_and_the_time_spent_standing_do_not_count():
    x = np.r_[np.linspace(-5, 50, 2000), np.full(5000, 50.0), np.linspace(50, 100, 2000)]
    y = np.interp(x, [-5, 0, 48.5, 50, 51.5], [2, 0, 0, 0.4, 0])
    found = measure_adherence(Route(np.array([[0.0, 0], [100, 0]])), drive(0.02 * np.arange(len(x)), x + 1j * y), CAR)
    assert found.lap_times is None and found.usual < 0.003
    assert (found.furthest, *found.furthest_at) == pytest.approx((0.4, 50, 0.4), abs=0.03)


@pytest.mark.parametrize(("start", "missed"), [(0, True), (12, False)])
def test_an_excursion_that_was_skipped_is_a_departure_unless_the_car_began_after_it(start, missed):
    route = Route(np.array([[0.0, 0], [9, 0], [9, 5], [11, 5], [11, 0], [20, 0]]))
    t = np.arange(0, 20 - start, 0.02)
    departure = find_departure(route, found := measure_adherence(route, drive(t, start + t + 0j), CAR), CAR)
    assert found.furthest < 1.01 and found.missed == pytest.approx(5 * missed, abs=0.15)
    assert ("missed the line by 5.00 m" in departure) if missed else departure is None


def test_a_lap_may_begin_beside_the_line():
    t = np.arange(0, 10, 0.02)
    track = drive(t, np.interp(t, [0, 0.6], [5.5, 4]) * np.exp(0.2j * np.pi * t))
    assert measure_adherence(replace(loop(4 * np.exp(1j * TURN)), laps=1), track, CAR).missed < 0.05


def test_a_case_starts_along_its_route_and_has_time_for_it():
    route = Route(np.array([[5.0, 5], [4.99, 5.01], [5, 6], [5, 15]]))
    assert Case.along("", MAP, route).start == pytest.approx((5, 5, math.pi / 2))
    assert Case.along("", MAP, replace(route, directions=-np.ones(4))).start.yaw == pytest.approx(-math.pi / 2)
    slow = replace(route, speeds=np.full(4, 0.02), stops=np.array([0, 0, 600, 0]), laps=3)
    assert Case.along("", MAP, slow).seconds_allowed(CAR) > 3 * (20 / 0.02 + 600)


def test_a_goals_own_tolerance_replaces_the_vehicles():
    case = Case("", MAP, Pose(0, 0, 0), Goal(3, 0, 0, tolerance=(0.02, 0.5)))
    assert case.is_at_goal(Pose(3.01, 0, 0.4), CAR) and not case.is_at_goal(Pose(3.03, 0, 0), CAR)
