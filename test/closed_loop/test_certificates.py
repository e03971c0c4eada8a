"""The audit on the real stack: a small sample of the certificates' benchmark, and cars that are worse than stated."""

import json
from dataclasses import replace

import pytest

from benchmarks import certificates
from benchmarks.short_drives import FAST_KINDS, FAST_SPEEDS, KINDS, write_fast_drives, write_short_drives
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import build_simulator, simulate
from govnav_sim.noise import Errors
from govnav_sim.options import BoundKind, Options
from govnav_sim.plant import PlantKind
from govnav_sim.shipped import find_case
from govnav_sim.suite import load_suite


def test_a_seeded_sample_has_no_contact_and_no_violation(tmp_path, capsys):
    arguments = ["--cases", "1", "--runs", "2", "--out", str(tmp_path)]
    assert certificates.main(arguments) == 0
    journal = (tmp_path / "runs.jsonl").read_text()
    rows = [json.loads(line)[1] for line in journal.splitlines()]
    assert {(row["plant"], row["errors"], row["outcome"]) for row in rows} == {
        ("kinematic", "edge", "reached"),
        ("dynamic", "edge", "reached"),
    }
    assert all(row["rehearsals"] > 5 and 0.2 < row["swing_used"] < 1 for row in rows)

    for key, sound, unsound in (("bound_violations", "0", "1"), ("drift_used", "null", "1.01")):
        (tmp_path / "runs.jsonl").write_text(journal.replace(f'"{key}": {sound}', f'"{key}": {unsound}', 1))
        assert certificates.main([*arguments, "--resume"]) == 1
        assert "UNSOUND" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("plant", "truth", "claim"),
    [
        (PlantKind.KINEMATIC, {}, {"steering": {"error": 0.0}, "odometry": {"position_error": 0.001}}),
        (
            PlantKind.DYNAMIC,
            {"tyres": {"slip": 0.12, "yaw_lag": 0.066, "understeer": 0.02}},
            {"tyres": {"slip": 0.0, "yaw_lag": 0.011, "understeer": 0.0035}},
        ),
        (PlantKind.KINEMATIC, {"drive": {"lag_error": 0.06}}, {"drive": {"lag_error": 0.0}}),
    ],
    ids=["steering", "tyres", "motor"],
)
def test_an_understated_disturbance_is_caught(plant, truth, claim):
    true, case = change_vehicle(load_vehicle(), **truth), replace(find_case("corridor"), time_limit=7.0)
    honest, understated = (
        simulate(case, Options(stated, true, bound=BoundKind.LYAPUNOV, plant=plant, errors=Errors.EDGE)).result
        for stated in (true, change_vehicle(true, **claim))
    )
    assert honest["bound_violations"] == 0 and honest["length"] > 3
    assert understated["bound_violations"] > 0 and max(understated["bound_used"], understated["ellipse_used"]) > 1


@pytest.mark.parametrize(("grade", "seed"), [(Grade.UNMATCHED, 2), (Grade.HOKUYO, 4)])
def test_understated_drift_is_caught(tmp_path, grade, seed):
    """The car has next to no other error, whose slack could cover for it. The seeds pick the drift's signs."""
    true = change_vehicle(
        graded(load_vehicle(), grade),
        drift={"distance": 0.15, "heading": 0.1},
        drive={"forward": 3.0, "gain_error": 0, "lag_error": 0},
        timing={"delay_error": 0},
        steering={"error": 0.002, "lag_error": 0},
        tyres={"slip": 0, "understeer": 0, "yaw_lag": 0},
    )
    case = replace(load_suite(write_short_drives(1, tmp_path))[0], time_limit=3.0)
    options = Options(true, true, bound=BoundKind.LYAPUNOV, errors=Errors.EDGE, sensors=grade, seed=seed)
    honest, understated = (
        simulate(case, replace(options, vehicle=stated)).result
        for stated in (true, change_vehicle(true, drift={"distance": 0.01, "heading": 0.005}))
    )
    assert honest["bound_violations"] == 0 and honest["length"] > 1.5
    assert understated["bound_violations"] > 0
    assert 0.3 < honest["drift_used"] <= 1 and understated["drift_used"] > 2


def test_a_benchmark_that_is_out_of_time_sums_up_and_goes_on_later(tmp_path, capsys):
    arguments = f"--short 1 --sensors ld19 unmatched --bound lyapunov --runs 4 --minutes 0 --resume --out {tmp_path}"
    for done in (1, 2):
        assert certificates.main(arguments.split()) == 0
        assert f"Stopped after {done} of 4 runs" in capsys.readouterr().out


def test_a_third_of_the_runs_are_fast_however_early_the_audit_stops(tmp_path, monkeypatch):
    planned = []
    monkeypatch.setattr(certificates, "build_stack", lambda options: None)
    monkeypatch.setattr(certificates, "_run_all", lambda trials, jobs: planned.extend(trials) or [])
    monkeypatch.setattr(certificates, "summarize", lambda rows: "")
    certificates.main(f"--short 8 --fast --sensors vesc racer --runs 96 --out {tmp_path}".split())
    speeds = [trial.options.vehicle.drive.forward for trial in planned]
    assert len(speeds) == 96 and set(speeds) == {2, 4, 5, 6, 7} and (speeds.count(2), speeds[:24].count(2)) == (64, 16)
    racers = [(trial.case.name, trial.options.seed) for trial in planned if trial.options.sensors is Grade.RACER]
    assert len(set(racers)) == 48


def test_every_short_drive_has_room_for_the_car_at_both_ends(tmp_path):
    suites = [write_fast_drives(len(FAST_KINDS), speed, tmp_path) for speed in FAST_SPEEDS]
    suites.append(write_short_drives(3 * len(KINDS), tmp_path))
    for case in (case for suite in suites for case in load_suite(suite)):
        simulator = build_simulator(case, Options())
        goal = case.start._replace(x=case.goal.x, y=case.goal.y, yaw=case.goal.yaw or case.start.yaw)
        assert min(simulator.least_clearance, simulator.world.clearance(simulator.vehicle.body, goal, 1)) > 0.1


def test_the_swing_is_not_measured_against_a_leg_that_has_no_certificate_yet():
    options = Options(bound=BoundKind.LYAPUNOV, errors=Errors.EDGE, rehearsal_period=None, seed=3)
    result = simulate(find_case("car_park"), options).result
    assert result["reversals"] and 0.5 < result["swing_used"] < 1
