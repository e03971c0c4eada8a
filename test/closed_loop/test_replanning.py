"""A path that is planned afresh from the car every second, as Nav2's behaviour tree does."""

import math

import pytest

from govnav.geometry import Pose
from govnav.planning import Goal, Phase
from govnav_sim.case import Case
from govnav_sim.loop import Loop, build_simulator, build_stack
from govnav_sim.options import BoundKind, Options
from govnav_sim.shipped import maps_folder

OPTIONS = Options(bound=BoundKind.LYAPUNOV, known_map=True)


def start(name, pose, goal):
    simulator = build_simulator(Case(name, maps_folder() / f"{name}.yaml", pose, goal, 60), OPTIONS)
    loop = Loop(simulator, build_stack(OPTIONS), OPTIONS)
    loop.tick()
    return loop, loop.stack.planner


@pytest.mark.parametrize(
    ("name", "pose", "goal"),
    [
        ("rooms", Pose(1.0, 1.2, 0.0), Goal(9.0, 4.5, 0.0)),
        ("rooms", Pose(6.0, 4.5, 0.0), Goal(2.0, 4.5, math.pi)),
        ("car_park", Pose(0.8, 2.0, 0.0), Goal(4.9, 0.4, math.pi / 2)),
    ],
)
def test_the_car_finishes_its_manoeuvres(name, pose, goal):
    loop, planner = start(name, pose, goal)
    for tick in range(30 * 50):
        if tick % 50 == 0:
            path = planner.compute_path(None, goal)
        if tick % 50 == 10:
            planner.follow(path)
        loop.tick()
        if tick > 10 and planner.status.phase is not Phase.ACTIVE:
            break
    assert planner.status.phase is Phase.REACHED
    assert math.dist(loop.simulator.state.pose[:2], (goal.x, goal.y)) < 0.15


def test_another_way_to_the_same_place_is_taken():
    loop, planner = start("hall", Pose(3.0, 13.0, 0.0), goal := Goal(15.0, 13.0, 0.0))
    planner.follow(planner.compute_path(None, goal))
    for _ in range(50):
        loop.tick()
    planner.follow(other := planner.compute_path(None, Goal(goal.x, goal.y, goal.yaw, ((10.0, 14.5),))))
    while planner.status.phase is Phase.ACTIVE:
        loop.tick()
    assert planner.status.phase is Phase.REACHED and other[:, 1].max() > 14
    assert loop.simulator.trajectory()[:, 2].max() == pytest.approx(other[:, 1].max(), abs=0.1)
