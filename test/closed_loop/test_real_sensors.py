"""The whole stack drives with sensors that drift and lie."""

import json
from pathlib import Path

import pytest

from closed_loop import floors
from govnav.geometry import Pose
from govnav.planning import Goal
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.case import Case
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import simulate
from govnav_sim.options import BoundKind, Options
from govnav_sim.shipped import maps_folder
from govnav_tools.cli import main

CASE = Case("rooms", maps_folder() / "rooms.yaml", Pose(1.0, 1.2, 0.0), Goal(3.5, 1.5), 20)


@pytest.mark.parametrize("grade", list(Grade)[1:])
def test_each_grade_arrives(grade):
    car = graded(load_vehicle(), grade)
    run = simulate(CASE, Options(car, bound=BoundKind.LYAPUNOV, rehearsal_period=2.0, sensors=grade))
    assert run.passed and run.result["rehearsals"] > 0, run.text


def test_a_file_of_the_first_release_drives():
    car = load_vehicle(Path(__file__).parents[1] / "files/format_1/vehicle.yaml")
    run = simulate(CASE, Options(car, bound=BoundKind.LYAPUNOV, rehearsal_period=2.0))
    assert run.passed and not run.simulator.odometer.is_ideal, run.text


def test_the_command_fits_the_sensors_and_keeps_certificates_that_hold(tmp_path, capsys):
    arguments = "sim --map rooms --goal 3.5 1.5 --sensors ld19 --bound lyapunov"
    with pytest.raises(SystemExit) as exit:
        main([*arguments.split(), "--out", str(tmp_path)])
    result = json.loads((tmp_path / "result.json").read_text())
    assert exit.value.code == 0 and result["seconds_by_reason"]["scan_stale"] > 0.1
    with pytest.raises(SystemExit, match="0"):
        main(["check", str(tmp_path)])
    assert result["certificates"] > 50 and f"of {result['certificates']} certificates hold" in capsys.readouterr().out


def test_a_standing_certificate_holds_where_it_was_made_however_the_frame_has_drifted(tmp_path):
    crab = change_vehicle(floors.CAR, drift={"sideways": 0.6})
    result = floors.drive(floors.floor(tmp_path, (8, 6)), (2, 3, 0), Goal(4.2, 3), crab, limit=2.0).result
    assert result["top_speed"] > 0.8 and result["bound_violations"] == 0
    assert result["uncertified_time"] <= sum(map(result["seconds_by_reason"].get, ("creeping", "emergency_stop")))
