import math

import numpy as np
import pytest

from benchmarks import compare, floor, guards, worlds
from benchmarks import nav2 as against_nav2
from benchmarks.peers import collision_monitor, nav2
from benchmarks.race import SCENARIOS, comfort, race
from benchmarks.report import Journal, spread
from benchmarks.tune import descend, tuned
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav_sim.shipped import maps_folder
from govnav_sim.suite import load_suite
from perception.scenes import CAR


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    return load_suite(worlds.write_suite(worlds.generate(1), tmp_path_factory.mktemp("fields")))[0]


def test_least_time_matches_closed_forms():
    steps = np.full(2000, 0.005)
    assert floor.least_time(steps, np.zeros(2001), 2.0, 3.0, 3.0) == pytest.approx(10 / 2 + 2 / 3, rel=1e-4)
    assert floor.least_time(steps, np.zeros(2001), 9.0, 3.0, 3.0) == pytest.approx(2 * math.sqrt(10 / 3), rel=1e-4)
    assert floor.least_time(steps, np.full(2001, 3.0), 2.0, 3.0, 3.0) == pytest.approx(10 / 1 + 1 / 3, rel=1e-4)


@pytest.mark.parametrize(("wall", "direction"), [(False, 1), (True, 1), (True, -1)])
def test_the_floor_pulls_a_detour_taut_but_not_through_a_wall(wall, direction):
    cells = np.zeros((160, 280), dtype=np.int8)
    cells[:100, 138:142] = 100 * wall  # up to y = 1, at x = 5
    grid, x = GridMap(cells, 0.05, Pose(-2, -4, 0)), np.linspace(0, 10, 200)
    heading = np.arctan(2 * math.pi / 10 * np.sin(math.pi * x / 5)) + math.pi * (direction < 0)
    poses = np.column_stack([x, 2 * np.sin(math.pi * x / 10) ** 2, heading])
    length, top = 2 * math.hypot(5, 1.155 * wall), 2 if direction > 0 else 1
    found = floor.fastest_leg(poses, grid, floor.room_of(grid), CAR, free_heading=True)
    assert found == pytest.approx(length / top + top / 3, rel=0.007)


def test_pure_pursuit_drives_our_plans_no_faster_than_the_floor(field):
    options = SCENARIOS[0].options()
    run, least = (race(name, field, options, tuned(name, SCENARIOS[0])) for name in ("pursuit", "floor"))
    assert run["outcome"] == "reached"
    assert 5.66 < least["time"] < run["time"] < 1.3 * least["time"]


def test_mppi_drives_our_plans(field):
    pytest.importorskip("pytorch_mppi", reason="needs the optional `peers` dependencies")
    run = race("mppi", field, SCENARIOS[1].options(), tuned("mppi", SCENARIOS[1]))
    assert run["outcome"] == "reached" and run["top_speed"] < 4.1


def test_comfort_of_a_known_motion():
    t = np.arange(0, 20, 0.02)
    result = comfort(np.column_stack([t, t, t, 0 * t, t, 2 + np.sin(t)]))
    assert result == pytest.approx({"jerk": math.sqrt(0.5), "lateral": 0}, rel=0.02)
    assert comfort(np.column_stack([t, t, t, 0.5 * t, t, 2 + 0 * t])) == pytest.approx(
        {"jerk": 0, "lateral": 1}, abs=1e-6
    )


def test_times_are_compared_only_where_both_finished():
    ours = {"a": {"outcome": "reached", "time": 6}, "b": {"outcome": "reached", "time": 60}}
    theirs = {"a": {"outcome": "reached", "time": 4}, "b": {"outcome": "collision", "time": 1}}
    assert compare.time_ratio(ours, theirs) == 1.5
    assert compare.time_ratio(ours, {}) is None


def test_the_search_finds_a_minimum():
    best = descend(lambda s: 1 + math.log(s["a"] / 8) ** 2 + math.log(s["b"] / 0.35) ** 2, {"a": 1.0, "b": 1.0}, 2)
    assert best == pytest.approx({"a": 8, "b": 0.35}, rel=0.02)


def test_a_journal_survives_being_cut_short(tmp_path):
    path = tmp_path / "runs.jsonl"
    Journal(path, resume=True).add("a", {"time": 1})
    path.write_text(path.read_text() + '["b", {"ti')
    Journal(path, resume=True).add("c", {"time": 3})
    assert Journal(path, resume=True).rows == {"a": {"time": 1}, "c": {"time": 3}}
    assert Journal(path, resume=False).rows == {} == Journal(path, resume=True).rows
    assert spread(range(10), 2) == [2, 7]


def test_a_barn_checkout_becomes_a_suite(tmp_path):
    folder = tmp_path / "jackal_helper/worlds/BARN"
    (folder / "path_files").mkdir(parents=True)
    with pytest.raises(InputError, match="not a checkout"):
        list(worlds.read_barn(tmp_path))
    shape = "<link><collision><geometry><cylinder><radius>0.2</radius></cylinder></geometry></collision></link>"
    (folder / "world_7.world").write_text(
        f"<sdf><world><model/><model><pose>-1 6 0 0 0 0</pose>{shape}</model></world></sdf>"
    )
    with pytest.raises(InputError, match="BARN world 7"):
        list(worlds.read_barn(tmp_path))
    np.save(folder / "path_files/path_7.npy", [[15.5, 0], [15.5, 29]])
    (world,) = worlds.read_barn(tmp_path)
    (case,) = load_suite(worlds.write_suite([world], tmp_path / "suite"))
    assert (case.name, case.reference_length) == ("world_007", 10.0)
    rows, columns = np.nonzero(worlds.draw(world.cylinders).cells)
    assert len(rows) * 0.025**2 == pytest.approx(math.pi * 0.04, rel=0.05)
    assert (-6.5 + (columns.mean() + 0.5) * 0.025, -2 + (rows.mean() + 0.5) * 0.025) == pytest.approx((-1, 6))


def test_the_race_with_nav2_says_that_it_is_skipped_where_nav2_is_missing(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(nav2, "missing_packages", lambda: ["nav2_planner"])
    against_nav2.main(["--suite", str(maps_folder() / "suite.csv"), "--out", str(tmp_path)])
    assert capsys.readouterr().out.startswith("Skipped") and not any(tmp_path.iterdir())


def test_the_race_with_nav2_gives_exact_intervals_and_a_paired_test():
    assert against_nav2.share([False] * 50) == f"0 (0 to {100 * (1 - 0.025 ** (1 / 50)):.0f}%)"
    # Only the cases on which the two differ count: here six, which fall one way as often as six tosses of a coin.
    ours, theirs = [True] * 3 + [False] * 47, [True] * 9 + [False] * 41
    assert against_nav2.paired_p(ours, theirs) == against_nav2.paired_p(theirs, ours) == pytest.approx(2 / 2**6)
    assert against_nav2.paired_p(ours, ours) == 1


def test_a_late_heat_is_driven_again_whatever_its_outcome_and_is_not_hidden(capsys, tmp_path):
    def settle(key, *heats):
        rows = iter({"outcome": each, "latest": late, "time": 6.0, "final_speed": 0.0} for each, late in heats)
        return against_nav2.settle(Journal(tmp_path / "drives.jsonl", True), key, rows.__next__)["outcome"]

    assert settle("a", ("reached", 0.2), ("collision", 0.01), ("reached", 0.0)) == "collision"
    assert "a 1: reached" in capsys.readouterr().err
    assert settle("a") == "collision"  # from the journal
    assert settle("b", ("reached", 0.2), ("reached", 0.2), ("timeout", 0.2), ("reached", 0.0)) == "timeout"


def test_the_race_of_guards_goes_on_without_nav2(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(collision_monitor, "is_installed", lambda: False)
    guards.main(["--circuits", "1", "--only", "none", "tuned", "--out", str(tmp_path)])
    skipped, *_, reckless, careful = capsys.readouterr().out.splitlines()
    assert "skipped" in skipped and reckless.startswith("| reckless | None | 1 |")
    length = guards.circuit(0, CAR)[2]
    assert float(careful.split("|")[7]) == pytest.approx(length / CAR.drive.forward, rel=0.1)
