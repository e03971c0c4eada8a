"""Suites of runs, with a scripted stack."""

import csv
import json
from dataclasses import replace

import pytest

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.planning import Goal
from govnav_sim.bench import run_suite
from govnav_sim.case import Case
from govnav_sim.options import Options
from govnav_sim.shipped import maps_folder
from scripted_stack import scripted_stack

HOP = Case("=1+1", maps_folder() / "rooms.yaml", Pose(4.0, 1.2, 0.0), Goal(5.0, 1.2))
CRASH = replace(HOP, name="crash", goal=Goal(9.0, 1.2))


def test_folders_reports_and_summary(tmp_path):
    for _ in range(2):  # the second time over its own output
        run_suite([HOP, CRASH], Options(), tmp_path, build=scripted_stack)
    assert [path.parent.name for path in tmp_path.glob("*/report.html")] == ["crash"]
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [(row["name"], row["outcome"]) for row in rows] == [("'=1+1", "reached"), ("crash", "collision")]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["runs"], summary["passed"], summary["outcomes"]) == (2, 1, {"reached": 1, "collision": 1})
    assert summary["median_time"] == float(rows[0]["time"]) and summary["least_clearance"] == 0


def test_a_stack_that_does_not_repeat_itself_gets_no_second_chance(tmp_path):
    stacks = [scripted_stack(), scripted_stack(short_by=0.5), scripted_stack()]
    (result,) = run_suite([HOP], Options(), tmp_path, build=lambda options: stacks.pop())
    assert result["outcome"] == "fault" and not stacks and not list(tmp_path.glob("*/report.html"))


def test_jobs_change_nothing_and_seeds_do(tmp_path):
    for jobs in (1, 2):
        run_suite([HOP], Options(seed=5), tmp_path / str(jobs), seeds=2, jobs=jobs, build=scripted_stack)
    drives = [(tmp_path / f"{j}/seed_{s}" / HOP.name / "trajectory.csv").read_text() for j in (1, 2) for s in (5, 6)]
    assert drives[:2] == drives[2:] and drives[0] != drives[1]


@pytest.mark.parametrize("change", [{"name": "../up"}, {"start": Pose(6.0, 1.0, 0.0)}, {"map": maps_folder() / "no"}])
def test_a_bad_last_case_is_found_before_anything_runs(tmp_path, change):
    with pytest.raises(InputError, match=r"^case "):
        run_suite([HOP, replace(CRASH, **change)], Options(), tmp_path / "out", build=scripted_stack)
    assert not list(tmp_path.iterdir())
