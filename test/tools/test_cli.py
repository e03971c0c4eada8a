"""Bad input to a command is one line and status 2."""

import json
import shutil
from pathlib import Path

import pytest

from govnav.files import write_atomically
from govnav.mapping.map_file import load_map, save_map
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_sim.run import prepare_folder
from govnav_sim.shipped import maps_folder
from govnav_tools.cli import main

DRIVE = "--start 1 1.2 0 --goal 3 1.2"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (f"sim --map none.yaml {DRIVE}", "No such file"),
        (f"sim --map broken.yaml {DRIVE}", "not valid YAML"),
        (f"sim --map MAPS/rooms.png {DRIVE}", "give the map's YAML"),
        (f"sim --map MAPS {DRIVE}", "directory"),
        ("sim --map MAPS/rooms.yaml", "needs both --start"),
        ("sim --map coridor", "did you mean 'corridor'"),
        ("sim --map rooms --start 6 1 0", "inside a wall"),
        ("sim --map rooms --start -60 -1 -0.5", "(-60, -1) is off the map"),
        ("sim --start 1 2 90", "degrees"),
        ("sim --start 1 2", "X Y YAW"),
        ("sim --goal 1 nan", "finite"),
        ("sim --goal 1 2 3 4", "X Y [YAW]"),
        ("sim --vehicle broken.yaml", "not valid YAML"),
        ("sim --true-vehicle tractor", "preset"),
        ("sim --top-speed -1", "greater than 0"),
        ("sim --time-limit 0", "time limit"),
        ("sim --seed -1", "seed"),
        ("sim --planning-delay nan", "planning delay"),
        ("sim --sensors velodyne", "rplidar"),
        ("sim --law polar", "cartesian"),
        ("sim --obstacle x=1,y=2.2", "inside a wall, an obstacle"),
        ("sim --plnat dynamic", "--plant"),
        ("sim --driver reckles", "did you mean 'reckless'"),
        ("sim --driver mine.py", "FILE.py:function"),
        ("sim --driver none.py:drive", "does not exist"),
        ("sim --driver broken.yaml:drive", "SyntaxError"),
        ("sim --driver mine.py:drvie", "did you mean 'drive'"),
        ("sim --driver mine.py:SPEED", "not a function"),
        ("sim --driver gap --goal 3 1", "--goal is for govnav's own"),
        ("sim --driver gap --law cartesian", "--law is for govnav's own"),
        ("sim --driver gap --map MAPS/rooms.yaml", "needs --start"),
        ("sim --tolerance 0.1", "METRES RADIANS"),
        ("sim --tolerance 0 0.1", "two positive numbers"),
        ("sim --laps 2", "needs a --path"),
        ("sim --path none.csv", "No such file"),
        ("sim --path broken.yaml", "no row of numbers"),
        ("sim --path gps.csv", "robot_localization"),
        ("sim --path MAPS/routes/patrol.csv --goal 1 2", "cannot be used with --path"),
        ("sim --path MAPS/routes/patrol.csv --laps 0", "whole number"),
        ("sim --path MAPS/routes/patrol.csv --laps inf", "need a time limit"),
        ("sim --path MAPS/routes/patrol.csv --driver gap", "--path is for govnav's own"),
        ("sim --guard off", "needs a --driver"),
        ("sim --out broken.yaml", "it is a file"),
        (f"sim --map discovered.yaml {DRIVE} --out .", "would replace the input"),
        ("bench none.csv", "No such file"),
        ("bench broken.yaml", "header"),
        ("bench MAPS/suite.csv --case romos", "did you mean 'rooms'"),
        ("bench MAPS/suite.csv --jobs 0", "--jobs"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.yaml").write_text("image: [")
    (tmp_path / "gps.csv").write_text("lat,lon\n48,11\n48.001,11\n")
    (tmp_path / "mine.py").write_text("SPEED = 1\ndef drive(seen): ...")
    save_map(load_map(maps_folder() / "rooms.yaml"), tmp_path / "discovered.yaml")
    command, *options = (word.replace("MAPS", str(maps_folder())) for word in arguments.split())
    with pytest.raises(SystemExit) as exit:
        main([command, "--out", "out", *options])
    (line,) = capsys.readouterr().err.splitlines()
    assert exit.value.code == 2 and cause in line
    assert not (tmp_path / "out").exists()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with a map, a suite, a car, a simulated run, a recorded one, and some notes."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(Path(__file__).parents[1] / "files/format_1/run", "run")
    for name in ("rooms.yaml", "run/discovered.yaml"):
        save_map(load_map(maps_folder() / "rooms.yaml"), name)
    Path("link").symlink_to(tmp_path / "run")
    Path("shares.yaml").write_text(Path("rooms.yaml").read_text().replace("rooms.png", "run/discovered.png"))
    for name in ("suite.csv", "summary.csv"):
        Path(name).write_text("name,map,start_x,start_y,start_yaw,goal_x,goal_y\nreal,rooms.yaml,1,1.2,0,2,1.2\n")
    save_vehicle(load_vehicle(), "car.yaml")
    for name in ("notes/report.html", "notes/summary.json", "figures/bounds.png", "real/real/result.json"):
        write_atomically(Path(name), "mine")
    result = json.loads(Path("run/result.json").read_text()) | {"map": None}
    Path("real/real/result.json").write_text(json.dumps(result, indent=2))
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sim --prior run/discovered.yaml --out run", "replace the input run/discovered.yaml"),
        ("sim --keep-out link/discovered.yaml --out run", "replace the input link/discovered.yaml"),
        ("sim --speed-mask shares.yaml --out run", "image of the input shares.yaml"),
        ("sim --map rooms --path run/trajectory.csv --out run", "replace the input run/trajectory.csv"),
        ("sim --out real/real", "holds a recording"),
        ("sim --out notes", "report.html exists"),
        ("bench summary.csv --out .", "replace the input summary.csv"),
        ("bench suite.csv --out .", "summary.csv exists"),
        ("bench suite.csv --out real", "holds a recording"),
        ("paper --out notes", "summary.json exists"),
        ("paper --out figures", "bounds.png exists"),
        ("world rooms.yaml --out rooms.png --force", "image of the input"),
        ("world rooms.yaml --out notes/report.html --force", "own earlier output"),
        ("model --vehicle car.yaml --out car.sdf --vehicle-out car.yaml --force", "replace the input"),
        ("model --out car.sdf --vehicle-out car.yaml --force", "own earlier output"),
        ("model --out car.sdf --vehicle-out ./car.sdf", "both"),
    ],
)
def test_no_command_replaces_an_input_a_recording_or_anothers_file(folder, capsys, arguments, cause):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = contents()
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and contents() == before


def test_a_run_of_an_earlier_release_may_be_replaced(folder):
    prepare_folder(folder / "run", ["rooms.yaml"])
