"""`govnav sim --path`, with the whole stack."""

import numpy as np
import pytest

from govnav_sim.run import read_run
from govnav_tools.cli import main


def sim(route, out, *options):
    with pytest.raises(SystemExit) as exit:
        main(["sim", "--map", "hall", "--path", str(route), "--out", str(out), *options])
    return exit.value.code


def test_a_lap_is_driven_and_its_trajectory_is_a_route(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    np.savetxt(tmp_path / "ring.csv", np.column_stack([20 + 1.3 * np.cos(angles), 13 + 1.3 * np.sin(angles)]))
    assert sim(tmp_path / "ring.csv", tmp_path / "lap", "--laps", "1") == 0
    result, rows = read_run(tmp_path / "lap")
    off_line = np.abs(np.hypot(rows[:, 1] - 20, rows[:, 2] - 13) - 1.3).max()
    assert result["laps"] == 1 and result["off_line_max"] == pytest.approx(off_line, abs=0.01)
    assert sim(tmp_path / "lap/trajectory.csv", tmp_path / "again") == 0
    assert read_run(tmp_path / "again")[0]["length"] == pytest.approx(result["length"], rel=0.15)


def test_a_route_that_is_too_sharp_is_bad_input(tmp_path, capsys):
    (tmp_path / "zigzag.csv").write_text("x,y\n3,13\n6,13\n6,13.3\n3,13.3\n")
    assert sim(tmp_path / "zigzag.csv", tmp_path / "out") == 2
    assert "at row" in capsys.readouterr().err and not (tmp_path / "out/result.json").exists()
