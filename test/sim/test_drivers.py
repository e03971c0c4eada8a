"""Other drivers in the simulated car, with and without the guard."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.certificates import Trial, how_to_repeat, is_sound
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.mapping.map_file import save_map
from govnav.perception.masks import Masks
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.case import Case, Outcome
from govnav_sim.driver_loop import build_driver_stack
from govnav_sim.drivers import Timed, gap, reckless
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import simulate
from govnav_sim.options import BoundKind, Guarding, Options
from govnav_sim.run import read_run
from govnav_sim.shipped import find_case
from govnav_tools.cli import main

CAR = load_vehicle()
WALL = 2.5


def grid(free_until):
    """Return a lane 2 m wide, from x = -1."""
    cells = np.zeros((40, 80), np.int8)
    cells[:, round((free_until + 1) / 0.05) :] = 100
    return GridMap(cells, 0.05, Pose(-1.0, -1.0, 0.0))


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    save_map(grid(WALL), path := tmp_path_factory.mktemp("lane") / "lane.yaml")
    return Case("lane", path, Pose(0.0, 0.0, 0.0), Goal(0.0, 0.0), time_limit=2.0)


def drive(case, driver, guarding=Guarding.STEER, options=None, **more):
    options = options or Options(rehearsal_period=None)
    return simulate(case, options, stack=build_driver_stack(options, "test", driver, guarding), **more)


def govnav(*arguments):
    with pytest.raises(SystemExit) as exit:
        main(list(map(str, arguments)))
    return exit.value.code


def test_one_command_shows_the_guard_and_keeps_its_certificates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert govnav("sim", "--driver", "reckless", "--time-limit", 1.4) == 0
    result, _ = read_run(tmp_path / "out/sim")
    assert result["outcome"] == "driven" and result["length"] > 1.5 and result["bound_violations"] == 0
    assert result["certificates"] > 60 and govnav("check", "out/sim") == 0
    assert f"{result['certificates']} of {result['certificates']} certificates hold" in capsys.readouterr().out
    assert govnav("sim", "--driver", "reckless", "--time-limit", 1.4, "--guard", "off") == 1
    assert read_run(tmp_path / "out/sim")[0]["contact_speed"] > 1.9
    assert not (tmp_path / "out/sim/certificates.bin").exists()


def test_the_crash_is_marked_where_the_unguarded_car_has_it(lane):
    crashed = drive(lane, lambda seen: (2.0, 0.0), Guarding.OFF)
    guarded = drive(lane, lambda seen: (2.0, 0.0), Guarding.BRAKE, record=True)
    assert (crashed.outcome, guarded.outcome) == (Outcome.COLLISION, Outcome.DRIVEN) and guarded.passed
    assert crashed.simulator.contact.x == pytest.approx(WALL - CAR.body.front, abs=0.05)
    ((_, pose),) = guarded.recorder.interventions.crashes
    assert pose.distance(crashed.simulator.contact.pose) < 0.15
    seconds = guarded.result["seconds_by_change"]
    assert "braked" in seconds and "steered" not in seconds
    assert sum(sum(each.values()) for each in seconds.values()) == pytest.approx(guarded.result["time"], abs=0.1)


def test_a_driver_sees_the_truth_through_negated_odometry_and_is_kept_out(lane):
    seen, car = [], graded(CAR, Grade.VESC)
    options = Options(car, sensors=Grade.VESC, bound=BoundKind.LYAPUNOV, rehearsal_period=None)
    case = replace(lane, masks=Masks((grid(1.5),)), time_limit=1.6)
    run = drive(case, lambda each: seen.append(each) or np.float32([2.0, 0.0]), Guarding.BRAKE, options)
    assert run.passed and 0.7 < run.trajectory[:, 1].max() + car.body.front < 1.5
    middle = seen[len(seen) // 2]
    _, x, _, _, _, speed = run.trajectory[round(middle.time * 50)]
    assert (middle.pose.x, middle.speed) == pytest.approx((x, speed), abs=0.12) and speed > 0.3
    assert np.median(middle.points[np.abs(middle.points[:, 1]) < 0.2, 0]) == pytest.approx(WALL - x, abs=0.1)


def test_early_commands_never_put_off_a_tick(lane):
    class Hasty(list):
        def __call__(self, seen):
            return Timed(1.0, 0.0, ticks=(0.3, 0.001, 0.7)[int(seen.time * 10) % 3])

        def on_tick(self, tick):
            self.append(tick.now)

    run = drive(replace(lane, time_limit=0.4), ticks := Hasty(), options=Options(rehearsal_period=0.2))
    assert run.passed and np.diff(ticks).max() < 0.02 + 1e-9 and np.diff(ticks).min() < 0.019


def test_the_competent_driver_needs_no_guard_where_the_reckless_one_does():
    case = replace(find_case("corridor"), time_limit=7.0)
    assert drive(case, reckless, Guarding.OFF).outcome is Outcome.COLLISION
    assert (run := drive(case, gap, Guarding.OFF)).passed and run.result["length"] > 10


@pytest.mark.parametrize(
    ("fails", "guard", "cause"),
    [
        ("return 1 / 0", "steer", "ZeroDivisionError: division by zero (mine.py, line 5)"),
        ("raise SystemExit(0)", "off", "SystemExit"),
        ("return", "off", "returned None"),
        ("return '12'", "off", "returned '12'"),
        ("return {0: 1, 1: 0}", "off", "not the two numbers"),
        ("return 1, 0, 0", "off", "not the two numbers"),
        ("return float('nan'), 0", "off", "not finite"),
    ],
)
def test_a_driver_that_fails_is_named_and_its_run_is_kept(tmp_path, capsys, lane, fails, guard, cause):
    (tmp_path / "my_settings.py").write_text("SPEED = 1.0")
    text = f"from my_settings import SPEED\ndef f(seen):\n  if seen.time < 0.29:\n    return SPEED, 0\n  {fails}\n"
    (tmp_path / "mine.py").write_text(text)
    place = "--map", lane.map, "--start", 0, 0, 0, "--out", tmp_path / "run"
    assert govnav("sim", "--driver", f"{tmp_path / 'mine.py'}:f", "--guard", guard, *place) == 2
    (line,) = capsys.readouterr().err.splitlines()
    result, trajectory = read_run(tmp_path / "run")
    assert "at 0.30 s" in line and cause in line and cause in result["driver_error"] and result["outcome"] == "fault"
    assert trajectory[-1, 1] > 0.05 and abs(trajectory[-1, 5]) < 0.005 and (tmp_path / "run/report.html").exists()


def test_the_guard_stops_for_a_command_that_is_not_a_number(lane):
    run = drive(replace(lane, time_limit=0.6), lambda seen: (1.0, 0.0 if seen.time < 0.3 else math.nan))
    assert run.passed and run.result["seconds_by_change"]["stopped"]["command_invalid"] > 0.25


def test_the_adversary_crashes_only_a_car_that_is_worse_than_its_file_and_its_runs_repeat(lane, tmp_path):
    _, honest = Trial("suite", lane, Options(), "f1tenth", "adversary").run()
    assert is_sound(honest) and honest["rehearsals"] > 3 and honest["length"] > 1
    assert govnav(*how_to_repeat(honest).split()[1:], "--out", tmp_path) == 0
    again = json.loads((tmp_path / "result.json").read_text())
    assert all(again[key] == honest[key] for key in ("length", "least_clearance", "seconds_by_change"))

    worse = Options(true_vehicle=change_vehicle(CAR, body={"front": 0.9, "width": 0.8}), rehearsal_period=None)
    _, row = Trial("suite", replace(lane, time_limit=4.0), worse, "f1tenth", "adversary").run()
    assert row["outcome"] == "collision" and row["contact_certified"]
    crept = row | {"bound_violations": 0, "contact_certified": False, "contact_speed": 0.14}
    assert is_sound(crept) and not is_sound(crept | {"contact_speed": 0.16})
    assert not is_sound(crept | {"contact_certified": True})
