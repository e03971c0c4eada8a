"""How the loop passes messages and judges a run, with a scripted stack in place of the real one."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.planning import Failure, Goal, Phase, Route, Status
from govnav_sim.case import Case, Outcome
from govnav_sim.loop import build_simulator, simulate
from govnav_sim.noise import Errors
from govnav_sim.options import Options
from govnav_sim.plant import PlantKind
from govnav_sim.run import prepare_folder, read_run, write_run
from govnav_sim.shipped import maps_folder
from scripted_stack import scripted_stack

CASE = Case("hop", maps_folder() / "rooms.yaml", Pose(1.0, 1.2, 0.0), Goal(3.0, 1.2), 20.0, reference_length=2.0)


def at_rest(run):
    return np.hypot(*(run.trajectory[-1, 1:3] - run.trajectory[-2, 1:3])) < 0.01 * 0.02


@pytest.mark.parametrize(
    ("change", "script", "outcome"),
    [
        ({}, {}, Outcome.REACHED),
        ({}, {"short_by": 0.3}, Outcome.FAULT),
        ({"goal": Goal(3.0, 1.2, 0.5)}, {}, Outcome.FAULT),
        ({}, {"short_by": 1.0, "verdict": Status(Phase.FAILED, "no way", Failure.NO_PATH)}, Outcome.NO_PATH),
        ({"time_limit": 1.0}, {}, Outcome.TIMEOUT),
    ],
)
def test_outcomes_come_from_the_truth_and_end_at_rest(change, script, outcome):
    run = simulate(replace(CASE, **change), stack=scripted_stack(**script))
    assert run.outcome is outcome and at_rest(run) and run.passed == (outcome is Outcome.REACHED)
    assert run.result["score"] == (0.5 if run.passed else 0)


@pytest.mark.parametrize(
    ("points", "laps", "outcome"),
    [
        ([(3, 13), (9, 13)], None, Outcome.REACHED),
        ([(3, 13), (4, 13), (4, 18), (12, 18), (12, 13), (13, 13)], None, Outcome.OFF_ROUTE),
        ([(3, 13), (12, 13), (12, 18), (3, 18), (3, 14), (9, 13)], 1, Outcome.OFF_ROUTE),
    ],
)
def test_a_short_cut_is_no_success_whatever_the_planner_says(points, laps, outcome):
    case = Case.along("cut", maps_folder() / "hall.yaml", Route(np.array(points, float), laps=laps))
    assert simulate(case, Options(rehearsal_period=None), stack=scripted_stack()).outcome is outcome


def test_contact_ends_the_run():
    run = simulate(replace(CASE, goal=Goal(9.0, 1.2)), stack=scripted_stack())
    assert run.outcome is Outcome.COLLISION and run.result["least_clearance"] == 0
    assert run.trajectory[-1, 1] == pytest.approx(5.9 - 0.455, abs=0.025)


def test_an_error_in_the_stack_is_a_fault_that_keeps_its_traceback(tmp_path):
    stack = scripted_stack()
    stack.controller.step = lambda now: 1 / 0
    write_run(simulate(CASE, stack=stack, record=True), tmp_path)
    result, _ = read_run(tmp_path)
    assert result["outcome"] == "fault" and "1 / 0" in result["traceback"]


@pytest.mark.parametrize("delay", [0.1, 0.5])
def test_planning_takes_simulated_time(delay):
    stack = scripted_stack()
    simulate(CASE, Options(planning_delay=delay), stack=stack)
    assert stack.governor.planned_at == pytest.approx(delay)
    assert stack.planner.stepped_at[:2] == pytest.approx([0, delay])


@pytest.mark.parametrize("known", [False, True])
def test_the_planner_has_the_map_only_when_asked(known):
    stack = scripted_stack()
    simulate(CASE, Options(known_map=known), stack=stack)
    assert (stack.planner.prior is not None) == known


def test_one_seed_gives_different_cars_to_different_cases():
    cases = [CASE, CASE, replace(CASE, goal=Goal(4.0, 1.2)), replace(CASE, map=maps_folder() / "hall.yaml")]
    biases = [build_simulator(case, Options()).plant.steering_bias for case in cases]
    assert biases[0] == biases[1] and len(set(biases)) == 3


def test_a_run_folder_holds_what_was_driven(tmp_path):
    run = simulate(CASE, Options(known_map=True), stack=scripted_stack(), record=True)
    write_run(run, tmp_path)
    result, trajectory = read_run(tmp_path)
    assert (tmp_path / "trajectory.csv").read_text().startswith("t,x,y,yaw,steering,speed\n0.000000,1.000000,1.2")
    assert trajectory == pytest.approx(run.trajectory, abs=1e-6) and np.diff(trajectory[:, 0]) == pytest.approx(0.02)
    assert (result["outcome"], result["reversals"], result["time"]) == ("reached", 0, trajectory[-1, 0])
    assert result["length"] == pytest.approx(2, abs=0.03)
    assert result["least_clearance"] == pytest.approx(1 - 0.125, abs=1e-3)
    assert {"report.html", "discovered.yaml"} < {path.name for path in tmp_path.iterdir()}

    prepare_folder(tmp_path)
    write_run(replace(run, recorder=None), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"trajectory.csv", "result.json"}
    (tmp_path / "result.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2"):
        read_run(tmp_path)


@pytest.mark.parametrize("plant", PlantKind)
def test_the_referee_accepts_a_run(shared, tmp_path, plant):
    write_run(simulate(CASE, Options(plant=plant, errors=Errors.EDGE), stack=scripted_stack()), tmp_path / "hop")
    header = (shared / "data/barn.csv").read_text().splitlines()[0]
    (tmp_path / "suite.csv").write_text(f"{header}\nhop,{CASE.map},1,1.2,0,3,1.2,,20,reached,2\n")
    command = [sys.executable, shared / "referee.py", tmp_path / "suite.csv", tmp_path, "--min-score", "0.5"]
    assert subprocess.run(command).returncode == 0
