"""Keep-outs and speed limits, which no lidar shows."""

from dataclasses import replace

import numpy as np
import pytest

from closed_loop.floors import CAR, drawn, drive, floor, is_in, outline
from govnav.geometry import Pose
from govnav.grid_map import UNKNOWN
from govnav.mapping.mask_files import load_masks
from govnav.messages import Law
from govnav.perception.masks import Masks, SpeedMask
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle
from govnav_sim.case import Case, Outcome
from govnav_sim.loop import build_stack, simulate
from govnav_sim.options import BoundKind, Options

SIZE, STAIRS = (9, 5), (4, 1.5, 5, 3.2)
KEEP_OUT = Masks((drawn(SIZE, STAIRS),))


def test_the_car_goes_round_a_keep_out(tmp_path):
    run = drive(floor(tmp_path, SIZE), (1, 2.5, 0), Goal(8, 2.5), masks=KEEP_OUT)
    assert run.passed and not is_in(run, STAIRS).any(), run.text


@pytest.mark.parametrize("law", Law)
def test_the_governor_alone_keeps_it_out_when_the_planner_knows_nothing(tmp_path, law):
    options = Options(law=law, bound=BoundKind.LYAPUNOV, rehearsal_period=None)
    stack = build_stack(options)
    stack.planner.set_masks = lambda masks: None
    case = Case("stairs", floor(tmp_path, SIZE), Pose(1, 2.5, 0), Goal(8, 2.5), 5.0, masks=KEEP_OUT)
    run = simulate(case, options, stack=stack)
    assert run.trajectory[:, 1].max() > 2.5 and not is_in(run, STAIRS).any()
    assert run.result["seconds_by_reason"].get("keep_out", 0) > 0 or law is Law.CARTESIAN


def test_a_car_inside_a_keep_out_leaves_it_slowly_and_stays_out(tmp_path):
    run = drive(floor(tmp_path, SIZE), (4.3, 2.5, 0), Goal(2, 2.5), masks=KEEP_OUT)
    inside = is_in(run, STAIRS)
    assert run.passed, run.text
    assert np.count_nonzero(np.diff(inside.astype(int))) == 1
    assert np.abs(run.trajectory[inside, 5]).max() < 0.35 * CAR.top_speed


@pytest.mark.parametrize(
    ("start", "view", "thickness"),
    [((2, 1.68, 0), 4.7, 1.5), ((2, 1.5, -0.3), 4.7, 1.5), ((2, 1.55, 0), 4.7, 0.05), ((2, 1.2, -1.8), 6.28, 1.5)],
)
def test_a_car_on_a_keep_outs_edge_leaves_it_and_goes_no_deeper(tmp_path, start, view, thickness):
    masks = Masks((drawn(SIZE, (0, 1.5 - thickness, 9, 1.5)),))
    car = change_vehicle(CAR, lidar={"field_of_view": view})
    run = drive(floor(tmp_path, SIZE), start, Goal(4.5, 3), car, masks=masks)
    lowest = outline(run)[1].min(axis=1)
    assert run.passed and lowest.min() > lowest[0] - 0.02, run.text


def test_a_car_that_faces_in_and_cannot_see_behind_turns_out_and_does_not_go_through(tmp_path):
    run = drive(floor(tmp_path, SIZE), (2, 2.9, -1.57), Goal(4.5, 4), masks=Masks((drawn(SIZE, (0, 0.8, 9, 3)),)))
    assert run.passed and outline(run)[1].min() > 1.5, run.text


def test_a_car_that_could_only_go_through_a_keep_out_stays(tmp_path):
    masks = Masks((drawn(SIZE, (3, 0, 3.05, 5)),))
    options = Options(bound=BoundKind.LYAPUNOV, rehearsal_period=None)
    stack = build_stack(options)
    stack.planner.set_masks = lambda masks: None
    case = Case("glass", floor(tmp_path, SIZE), Pose(2.65, 2.5, 0), Goal(6, 2.5), 2.0, masks=masks)
    assert simulate(case, options, stack=stack).trajectory[:, 1].max() < 2.65 + 0.1


def test_black_in_a_speed_mask_is_crossed_at_a_crawl(tmp_path):
    masks = Masks(speed=SpeedMask(drawn(SIZE, (2, 0, 2.3, 5))))
    run = drive(floor(tmp_path, SIZE), (1, 2.5, 0), Goal(3, 2.5), masks=masks)
    x, speed = run.trajectory[:, 1], run.trajectory[:, 5]
    assert run.passed and speed[(x > 2) & (x < 2.3)].max() == pytest.approx(0.1, abs=0.02)


def test_a_goal_in_a_keep_out_fails(tmp_path):
    run = drive(floor(tmp_path, SIZE), (1, 2.5, 0), Goal(4.5, 2.5), masks=KEEP_OUT)
    assert run.outcome is Outcome.NO_PATH and not is_in(run, STAIRS).any()


def test_a_speed_mask_is_kept_from_its_edge(tmp_path):
    masks = Masks(speed=SpeedMask(drawn(SIZE, (4, 0, 5.5, 5), value=70)))
    run = drive(floor(tmp_path, SIZE), (1, 2.5, 0), Goal(8, 2.5), masks=masks)
    x, speed = run.trajectory[:, 1], run.trajectory[:, 5]
    assert run.passed and speed.max() > 1.7
    assert speed[(x > 4) & (x < 5.5)].max() == pytest.approx(0.3 * CAR.top_speed, abs=0.04)


def test_it_stays_on_a_prior_map(tmp_path):
    prior = drawn(SIZE, STAIRS, value=UNKNOWN)
    case = {"prior": prior, "masks": load_masks(None, None, prior)}
    run = drive(floor(tmp_path, SIZE), (1, 2.5, 0), Goal(8, 2.5), **case)
    assert run.passed and not is_in(run, STAIRS).any(), run.text
    assert is_in(simulate(replace(run.case, masks=Masks()), run.options), STAIRS).any()
