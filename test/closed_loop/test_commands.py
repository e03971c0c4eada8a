"""`govnav sim` and `govnav bench` with the real stack."""

import json

import pytest

from govnav.mapping.map_file import load_map
from govnav_sim.run import read_run
from govnav_sim.shipped import maps_folder
from govnav_tools.cli import main


def govnav(*arguments):
    with pytest.raises(SystemExit) as exit:
        main([str(argument) for argument in arguments])
    return exit.value.code


@pytest.mark.parametrize("law", ["path", pytest.param("cartesian", marks=pytest.mark.long)])
def test_with_no_map_a_shipped_one_is_driven(tmp_path, law):
    assert govnav("sim", "--law", law, "--out", tmp_path) == 0
    result, trajectory = read_run(tmp_path)
    assert (result["name"], result["law"], result["bound_violations"]) == ("corridor", law, 0)
    assert trajectory[-1, 1:3] == pytest.approx(result["goal"][:2], abs=0.15)
    assert (load_map(tmp_path / "discovered.yaml").cells == 100).sum() > 500
    assert '"zone"' in (tmp_path / "report.html").read_text("utf-8")


def test_the_same_seed_gives_the_same_trajectory_in_sim_and_bench(tmp_path):
    rooms, options = maps_folder() / "rooms.yaml", ["--plant", "dynamic", "--top-speed", 1.5]
    (tmp_path / "suite.csv").write_text(f"name,map,start_x,start_y,start_yaw,goal_x,goal_y\nhop,{rooms},1,1,-0.1,3,1.5")
    assert govnav("bench", tmp_path / "suite.csv", "--seeds", 2, "--out", tmp_path, *options) == 0
    drive = ["--map", rooms, "--start", 1, 1, -0.1, "--goal", 3, 1.5]
    assert govnav("sim", *drive, "--seed", 1, "--out", tmp_path / "sim", *options) == 0
    first, second, again = ((tmp_path / f / "trajectory.csv").read_text() for f in ("seed_0/hop", "seed_1/hop", "sim"))
    assert first != second == again
    assert 1.0 < read_run(tmp_path / "sim")[0]["top_speed"] < 1.55


def test_not_getting_there_is_status_1_for_sim_and_0_for_bench(tmp_path):
    assert govnav("sim", "--time-limit", 1, "--out", tmp_path) == 1
    result, trajectory = read_run(tmp_path)
    assert result["outcome"] == "timeout" and abs(trajectory[-1, 5]) < 0.01
    suite = f"name,map,start_x,start_y,start_yaw,goal_x,goal_y,time_limit\nhop,{maps_folder()}/hall.yaml,3,3,0,9,3,0.2"
    (tmp_path / "suite.csv").write_text(suite)
    assert govnav("bench", tmp_path / "suite.csv", "--out", tmp_path) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["outcomes"] == {"timeout": 1}


@pytest.mark.long
def test_shipped_cases_that_need_reversing_or_have_no_way(tmp_path):
    cases = ["--case", "car_park", "--case", "goal_in_*"]
    assert govnav("bench", maps_folder() / "suite.csv", *cases, "--no-rehearse", "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["passed"], summary["outcomes"]) == (2, {"reached": 1, "no_path": 1})
