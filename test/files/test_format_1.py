"""Files of format 1, as the first release wrote them, must always open. Never regenerate them."""

from pathlib import Path

from govnav.planning import Goal
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_sim.obstacles import Obstacle
from govnav_sim.run import read_run
from govnav_sim.suite import load_suite

STORED = Path(__file__).parent / "format_1"


def test_vehicle():
    vehicle = load_vehicle(STORED / "vehicle.yaml")
    assert (vehicle.lock, vehicle.drive.dead_band, vehicle.tuning.stop_time) == ((0.313, 0.263), 0.5, 0.7)


def test_its_car_drifts_as_an_ordinary_one_and_saves_unchanged(tmp_path):
    save_vehicle(vehicle := load_vehicle(STORED / "vehicle.yaml"), tmp_path / "car.yaml")
    assert load_vehicle(tmp_path / "car.yaml") == vehicle
    assert vehicle.drift.distance > 0 and vehicle.odometry.scan_matching


def test_suite():
    (case,) = load_suite(STORED / "suite.csv")
    assert (case.goal, case.time_limit, case.map.is_file()) == (Goal(1.3, 1.2, 0.0), 10, True)
    assert case.obstacles == (Obstacle(4, 1, 0.1, after=0.5, near=9, lasts=5, to_x=4, to_y=2, speed=1),)


def test_run():
    result, trajectory = read_run(STORED / "run")
    assert (result["outcome"], result["bound_violations"], result["time"]) == ("reached", 0, trajectory[-1, 0])
    assert trajectory[0, :4].tolist() == [0, 1.0, 1.2, 0]
