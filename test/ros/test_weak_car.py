"""A car that is weaker than its file says, on a stack whose SDP solver is broken."""

import math

import pytest

from govnav.geometry import Pose
from govnav.vehicle_file import change_vehicle
from ros.rig import Rig, room


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weak")
    for solver in ("cvxpy", "clarabel"):
        (folder / f"{solver}.py").write_text("raise ImportError('this solver is broken')")
    with Rig(folder, room(), Pose(-6.0, -3.0, 0.0)) as rig:
        broken = {"PYTHONPATH": f"{folder}:{rig.environment.get('PYTHONPATH', '')}", "GOVNAV_CACHE": str(folder)}
        rig.start("control_nodes").start("planning_nodes", environment=broken)
        yield rig.wait_until_ready()


@pytest.fixture
def weaken(rig):
    def change(**sections):
        rig.run_until(lambda: rig.speed > 0.9 * rig.vehicle.drive.forward, 10)
        rig.simulator.plant.vehicle = change_vehicle(rig.vehicle, **sections)

    yield change
    rig.simulator.plant.vehicle = rig.vehicle


def test_a_car_whose_stops_are_blind_needs_no_solver(rig):
    rig.await_graph(lambda: "sdp_bounds" in rig.reported)
    rig.assert_arrives(rig.navigate(-4.0, -3.0, 0.0), -4.0, -3.0, 0.0)


def test_the_lock_is_weaker_than_the_file_says(rig, weaken):
    sent = rig.navigate(1.0, -1.0, math.pi)
    weaken(steering={"left": 0.2, "right": 0.2})
    rig.assert_arrives(sent, 1.0, -1.0, math.pi, seconds=90)
    assert rig.reported & {"steering_response", "tracking_error"}


def test_the_braking_is_weaker_than_the_file_says(rig, weaken):
    rig.reported.clear()
    sent = rig.navigate(-5.8, -1.0)
    weaken(drive={"braking": 1.5, "acceleration": 1.5})
    rig.assert_arrives(sent, -5.8, -1.0, seconds=90)
    assert "speed_response" in rig.reported
