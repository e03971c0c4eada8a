"""The whole stack among things that it cannot see, or that change while it stands."""

import numpy as np
import pytest

from benchmarks import hazards
from govnav.geometry import Pose
from govnav_sim.certificates import CertificateKeeper
from govnav_sim.hazards import Handover, Hazards
from govnav_tools.check.certificates import check_certificates


@pytest.mark.parametrize(
    "name", ["black_bin", "hidden_rear", "carried_back", pytest.param("parcel_behind", marks=pytest.mark.long)]
)
def test_the_car_goes_round_by_what_it_can_see(name):
    trial = hazards.meet(name, 0)
    assert trial.holds
    assert np.all(trial.car.trajectory()[:, 5] > -0.02) or "creeping" not in trial.loop.seconds_by_reason


def alley(**met):
    walls = [(2.0, 2.35, 11.0, 2.55), (2.0, 3.45, 11.0, 3.65), (5.6, 2.5, 5.8, 3.5)]
    return hazards.Trial(0, walls, hazards=Hazards(lidar=hazards.LIDAR, **met)).go(4.7, 3.0, 0.0).wait(4.5)


def test_with_no_way_in_view_it_creeps_out_and_says_that_it_is_uncertified(tmp_path):
    trial = alley()
    began = trial.car.state.t
    with open(tmp_path / "creep.bin", "wb") as file:
        trial._observers.append(keeper := CertificateKeeper(trial.car.vehicle, file))
        trial.go(4.1, 3.0, 0.0)
    speeds = trial.car.trajectory()[round(began * 50) :, 5]
    assert trial.holds and 0.1 < np.abs(speeds).max() <= 0.15
    assert trial.audit.result()["uncertified_time"] == pytest.approx(np.sum(np.abs(speeds) > 0.005) / 50, abs=0.6)
    found = check_certificates(tmp_path / "creep.bin")
    assert not found.problems and found.hold + found.creeping == keeper.count
    assert found.creeping / 50 == pytest.approx(trial.loop.seconds_by_reason["creeping"], abs=0.3)


def test_it_stops_creeping_at_the_first_resistance_and_does_not_push_again():
    trial = alley(handovers=(Handover(10.0, 11.0),)).go(3.2, 3.0, 0.0, seconds=9.0)
    t, x = trial.car.trajectory().T[:2]
    assert x[t > 10.0][0] < 4.6 and x[t > 10.0].min() > x[t > 10.0][0] - 0.03


def test_a_lone_walker_does_not_drag_a_standing_car_along():
    walker = hazards.Obstacle(18.0, 12.0, to_y=20.0, speed=0.6)
    trial = hazards.Trial(1, obstacles=[walker], size=(40, 30), start=Pose(15, 15, 0)).wait(2.0)
    assert trial.loop.frame.distance(Pose(0, 0, 0)) < 0.1 and trial.car.state.pose == (15, 15, 0)
