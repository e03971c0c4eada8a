import json

import numpy as np
import pytest
from PIL import Image

from govnav_tools.cli import main
from govnav_tools.paper.regulation import regulate


def test_the_evaluation_is_redrawn_with_the_bounds_between_the_two_distances(tmp_path, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        main(["paper", "--out", str(tmp_path), "--samples", "4"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [each["sdp"] for each in summary["regulation"]] == pytest.approx([1.0143, 1.3096], rel=1e-3)
    assert summary["navigation"]["goal_radius"] == pytest.approx(2.388, rel=1e-3)
    assert summary["navigation"]["least_energy"] >= 0
    rows = np.loadtxt(tmp_path / "bounds.csv", delimiter=",", skiprows=1)
    assert len(rows) == 4
    assert (np.diff(rows[:, 1:], axis=1) >= -1e-5).all()
    for name in ("ellipsoids", "snapshots", "bounds"):
        assert np.asarray(Image.open(tmp_path / f"{name}.png").convert("L")).std() > 10

    monkeypatch.setattr("govnav_tools.paper.evaluation.write_evaluation", lambda *_: summary)
    with pytest.raises(SystemExit, match="0"):  # It may replace its own output.
        main(["paper", "--out", str(tmp_path)])


def test_sampled_trajectories_stay_under_the_worst_case():
    experiment = regulate((1.0, 4.0), count=10)
    assert experiment.worst[-1] ** 2 @ [1, 4] == pytest.approx(experiment.bounds["exact"])
    assert max((sample**2 @ [1, 4]).max() for sample in experiment.samples) <= experiment.bounds["exact"]


def test_a_file_for_a_folder_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="2"):
        main(["paper", "--out", str(tmp_path / "file")])
    assert "it is a file" in capsys.readouterr().err
