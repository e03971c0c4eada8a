"""Bad input to `govnav sim` and `govnav bench` is one line and status 2."""

import pytest

from govnav.mapping.map_file import load_map, save_map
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
        ("sim --out broken.yaml", "it is a file"),
        (f"sim --map discovered.yaml {DRIVE} --out .", "would replace the map"),
        ("bench none.csv", "No such file"),
        ("bench broken.yaml", "header"),
        ("bench MAPS/suite.csv --case romos", "did you mean 'rooms'"),
        ("bench MAPS/suite.csv --jobs 0", "--jobs"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.yaml").write_text("image: [")
    save_map(load_map(maps_folder() / "rooms.yaml"), tmp_path / "discovered.yaml")
    command, *options = (word.replace("MAPS", str(maps_folder())) for word in arguments.split())
    with pytest.raises(SystemExit) as exit:
        main([command, "--out", "out", *options])
    (line,) = capsys.readouterr().err.splitlines()
    assert exit.value.code == 2 and cause in line
    assert not (tmp_path / "out").exists()
