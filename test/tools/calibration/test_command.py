import json

import pytest
import yaml
from PIL import Image

from govnav.vehicle_file import load_vehicle
from govnav_sim.grades import Grade
from govnav_tools.check.verdict import check
from govnav_tools.cli import main
from tools.calibration.drives import TRUE, record, write_bag
from tools.calibration.rooms import MEASURED_BY_HAND, MOUNT, TAPE, calibrated, recorded, write_room_bag


def run(*arguments, command="calibrate"):
    with pytest.raises(SystemExit) as exit_:
        main([command, *map(str, arguments)])
    return exit_.value.code


def test_writes_a_vehicle_file_and_a_plot_and_never_replaces_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bag, tape = write_bag(tmp_path / "drive", record(seconds=20)[0]), tmp_path / "tape.yaml"
    tape.write_text(yaml.safe_dump({"format": 1} | TAPE))
    assert run(bag, "--vehicle", tape) == 0
    car = load_vehicle("calibrated.yaml")
    rows = {words[0]: words[1:] for line in capsys.readouterr().out.splitlines() if (words := line.split())}
    was, _, written = rows["steering.play"]
    assert (was, float(written)) == ("null", car.steering.play)
    assert car.steering.gain == pytest.approx(TRUE.steering.gain, abs=0.01)
    assert car.timing.delay == pytest.approx(TRUE.timing.delay, abs=0.008)
    assert (car.body, car.lidar) == (MEASURED_BY_HAND.body, MEASURED_BY_HAND.lidar)
    with Image.open("calibrated.png") as picture:
        assert len(picture.getcolors(1 << 24)) > 100

    before = {path: path.read_bytes() for path in tmp_path.glob("calibrated.*")}
    assert run(bag, "--vehicle", "calibrated.yaml") == 2
    assert run(bag, "--out", "calibrated.yml") == 2
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == ["calibrated.yaml", "calibrated.png"]
    assert {path: path.read_bytes() for path in tmp_path.glob("calibrated.*")} == before


def test_a_bad_bag_writes_nothing(tmp_path, capsys):
    assert run(tmp_path / "nowhere", "--out", tmp_path / "out") == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not any(tmp_path.iterdir())


def test_check_says_what_to_change_and_then_passes_on_another_drive(tmp_path, capsys, monkeypatch):
    """The bag's odometry is on /tf alone, and its /tf has the lidar in the wrong place."""
    bag, tape = write_room_bag(tmp_path / "drive", recorded(Grade.RPLIDAR)), tmp_path / "tape.yaml"
    tape.write_text(yaml.safe_dump({"format": 1} | TAPE))
    (empty := tmp_path / "empty.db3").touch()
    sensors = calibrated(Grade.RPLIDAR).sensors
    with monkeypatch.context() as patch:  # This drive's scans have been matched already. The other's have not.
        patch.setattr("govnav_tools.calibration.calibrate.calibrate_sensors", lambda *_: sensors)
        assert run(bag, empty, "--vehicle", tape, "--out", tmp_path, "--json", "--end", 8, command="check") == 1
    verdict = json.loads(capsys.readouterr().out)
    changes = {change["key"]: change["new"] for change in verdict["changes"]}
    assert changes["lidar.backwards"] is True and changes["lidar.x"] == pytest.approx(MOUNT["x"], abs=0.015)
    assert "empty.db3" in verdict["notes"][0]
    assert (tmp_path / "report.html").read_text().count("data:image/png") >= 3

    other = write_room_bag(tmp_path / "other", recorded(Grade.RPLIDAR, seconds=10, seed=1))
    verdicts = []
    monkeypatch.setattr(
        "govnav_tools.check.verdict.check", lambda *given: verdicts.append(check(*given)) or verdicts[0]
    )
    assert run(other, "--vehicle", tmp_path / "changed.yaml", command="check") == 0
    assert "my_car is ready." in capsys.readouterr().out
    assert verdicts[0].figures["blocked_percent"] < 5 and verdicts[0].figures["free_behind_walls_percent"] == 0
