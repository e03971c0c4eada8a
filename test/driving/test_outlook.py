"""Looking ahead: when that can wait, and stops that swerve, at 4 m/s past a post on the inside of a gentle bend."""

import numpy as np
import pytest

from driving.drives import CAR, Drive, curve, room
from govnav.perception import bit_grid, free_space
from govnav.propose import outlook, stop_search
from govnav.vehicle_file import change_vehicle
from govnav_sim.containment import slack
from govnav_sim.obstacles import Obstacle

FAST = change_vehicle(CAR, drive={"forward": 4.0})


def towards_post(side, is_clear=False):
    """Return the drive, its plan and the post's place along x."""
    plan = curve((0, 0), (3.5, 0), (5, 0.1 * side), (7, 0.1 * side), (8, 0), (11, 0))
    x, y, _ = plan[150]
    near, far = sorted((y + 0.36 * side, y + 0.7 * side))
    world = room() if is_clear else room((x - 0.05, near, x + 0.05, far))
    return Drive(world, FAST, plant="dynamic", seed=2).plan(plan), plan, x


@pytest.mark.parametrize("side", [1, pytest.param(-1, marks=pytest.mark.long)])
def test_the_car_itself_keeps_to_the_plan_while_its_stops_swerve(side, monkeypatch):
    strayed = []
    for grip, is_clear in ((outlook.GRIP, False), (0.0, True)):
        monkeypatch.setattr(outlook, "GRIP", grip)
        drive, plan, post = towards_post(side, is_clear)
        assert drive.finish().reason == "arrived" and drive.is_clean
        passing = [state for state in drive.truth if 3.5 < state.x < post + 0.5]
        strayed.append(max(abs(state.y - np.interp(state.x, *plan.T[:2])) for state in passing))
    assert strayed[0] < strayed[1] + 0.005


@pytest.mark.parametrize("side", [1, -1])
def test_a_car_that_hears_no_more_swerves_away_from_the_post_inside_its_zone(side):
    drive, plan, post = towards_post(side)
    drive.run(10, lambda state: state.pose.x > post - 1.3)
    view = drive.governor.view()
    drive.lost = {"reference"}
    drive.unaudited().run(2)
    assert drive.speeds[-1] == 0 and drive.simulator.contact is None
    assert slack(view.zone, FAST.body, drive.pose, 0.1) > 0
    _, x, y = view.stop[-1, :3]
    assert (y - np.interp(x, *plan.T[:2])) * side < -0.04


@pytest.mark.parametrize("near", [np.inf, 1.7, 1.74, 1.78, 1.82, 1.86])
def test_a_cruising_car_proves_less_often_and_brakes_just_as_it_would_have(near, monkeypatch):
    """Something stands in the way from the start, or appears at each tick of the time that a look holds."""
    prove, proofs, speeds = bit_grid.prove, [], []
    monkeypatch.setattr(bit_grid, "prove", lambda *arguments: proofs.append(len(speeds)) or prove(*arguments))
    for period in (0.1, 0.0):
        monkeypatch.setattr(free_space, "PROVING", period)
        monkeypatch.setattr(stop_search, "GLANCE", period)
        drive = Drive(errors="none", obstacles=(Obstacle(5, 0, near=near),)).unaudited().plan(curve((0, 0), (8, 0)))
        drive.run(3.2)
        speeds.append(drive.speeds)
    assert speeds[0].max() > 1.99 and speeds[0][-1] < 0.3
    assert np.abs(speeds[0] - speeds[1]).max() < 0.01
    assert proofs.count(0) < 0.6 * proofs.count(1)
