"""The whole `cartesian` stack."""

import json
import math

import numpy as np
import pytest

from cartesian.drives import PlannedDrive
from driving.drives import CAR, ORIGIN, curve, room
from govnav.cartesian import CartesianPlanner
from govnav.geometry import Pose, wrap
from govnav.planning import Failure, Goal, Phase, PlanningError
from govnav_tools.cli import main


@pytest.mark.parametrize("seed", range(8))
def test_paths_lead_forwards_from_the_cars_heading_to_the_goals(seed):
    random = np.random.default_rng(seed)
    x, y, yaw = random.uniform(-3, 3, 3) * (1 + seed % 3)
    start, goal = Pose(1.0, 2.0, random.uniform(-3, 3)), Goal(x, y, yaw if seed % 2 else None)
    rows = CartesianPlanner(CAR).compute_path(start, goal)
    steps = np.diff(rows[:, :2] @ [1, 1j])
    assert rows[0] == pytest.approx(start)
    assert rows[-1, :2] == pytest.approx((x, y), abs=0.01)
    assert goal.yaw is None or abs(wrap(rows[-1, 2] - yaw)) < 0.01
    assert np.abs(steps).max() < 0.06
    assert np.abs(np.angle(steps * np.exp(-1j * rows[:-1, 2]))).max() < 0.15
    assert (np.abs(np.diff(rows[:, 2])) <= max(CAR.max_curvature) * np.abs(steps) + 0.01).all()


@pytest.mark.parametrize(("gap", "passes"), [(1.6, True), (1.0, False)])
def test_the_map_is_inflated_by_the_bodys_disc_and_the_bound(gap, passes):
    planner = CartesianPlanner(CAR)
    edges = [(-4, -6, 20, -5.8), (-4, 5.8, 20, 6), (-4, -6, -3.8, 6), (19.8, -6, 20, 6)]
    planner.set_prior(room((5, -6, 6, 2), (5, 2 + gap, 6, 6), *edges).grid)
    if passes:
        rows = planner.compute_path(ORIGIN, Goal(10, 0))
        assert rows[np.abs(rows[:, 0] - 5.5).argmin(), 1] == pytest.approx(2 + gap / 2, abs=0.15)
    else:
        with pytest.raises(PlanningError, match="m wide"):
            planner.compute_path(ORIGIN, Goal(10, 0))


def test_via_positions_are_passed_and_a_new_goal_is_taken_on_the_move():
    drive = PlannedDrive()
    drive.planner.set_goal(Goal(15, 0))
    drive.run(5, lambda state: state.speed > 1.5)
    drive.planner.set_goal(Goal(8, -2, -math.pi / 2, via=((6, 2),)))
    assert drive.settle().phase is Phase.REACHED
    assert min(math.dist(state.pose[:2], (6, 2)) for state in drive.truth) < 0.5
    assert min(state.speed for state in drive.truth if 2 < state.x < 6) > 0.5
    assert drive.is_clean


@pytest.mark.parametrize(("boxes", "failure"), [([], None), ([(3, 0.8, 3.3, 1.1)], Failure.PATH_BLOCKED)])
def test_another_planners_path_is_driven_or_refused(boxes, failure):
    drive = PlannedDrive(room(*boxes))
    drive.planner.follow(curve((0, 0), (2, 0.2), (5, 0.2))[:, :2])
    status = drive.settle()
    assert (status.phase, status.failure) == (Phase.FAILED if failure else Phase.REACHED, failure)
    assert drive.is_clean


def test_the_command_line_drives_the_law_through_a_map_it_has_never_seen(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["sim", "--map", "corridor", "--law", "cartesian", "--plant", "dynamic", "--out", str(tmp_path)])
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["outcome"], result["bound_violations"]) == ("reached", 0)
