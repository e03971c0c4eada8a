"""The whole stack and the guard before a pit, which only clouds show."""

import numpy as np
import pytest

from driving.drives import ORIGIN, room
from govnav.certify.car import Car
from govnav.messages import Scan
from govnav.planning import Goal, Phase
from govnav.records.verify import verify
from govnav.stack import build_controller, build_governor, build_guard, build_planner
from govnav.vehicle_file import change_vehicle
from govnav_sim.simulator import Simulator
from perception.terrains import CARS, TALL, Block, World, cloud_of

CAR = change_vehicle(CARS["rings"], lidar={"sweep_time": 0.0})
PIT = Block(3.0, -0.4, 0.0, 0.8, 1.6, -0.3, 0.0)


def drive(seconds):
    """Yield the time, the simulator, its odometry and any cloud at each tick. The body must keep off the pit."""
    simulator, random, body, rim = (
        Simulator(room(), TALL, ORIGIN),
        np.random.default_rng(0),
        CAR.body,
        PIT.rim() @ (1, 1j),
    )
    for tick in range(round(50 * seconds)):
        now = tick / 50
        odometry = next(each for each in simulator.advance(now) if not isinstance(each, Scan))
        x, y, yaw = simulator.state.pose
        near = (rim - complex(x, y)) * np.exp(-1j * yaw)
        assert not ((-body.rear < near.real) & (near.real < body.front) & (abs(near.imag) < body.width / 2)).any()
        clouds = [] if tick % 5 else [cloud_of(World(pits=[PIT]), CAR, 0, now, (x, y, 0, 0, 0, yaw), 0.0, random)]
        yield now, simulator, odometry, clouds


def navigate(goal, is_lost=lambda now: False):
    """Drive the whole stack to a goal, without the clouds that are lost, and return some of its certificates."""
    planner, governor, controller = build_planner(CAR), build_governor(CAR), build_controller(CAR)
    planner.set_goal(goal)
    records = []
    for now, simulator, odometry, clouds in drive(25):
        for part in (planner, governor, controller):
            part.on_odometry(odometry)
        for cloud in [] if is_lost(now) else clouds:
            planner.on_cloud(cloud)
            governor.on_cloud(cloud)
        command, state = controller.step(now)
        simulator.command(command)
        governor.on_controller(state)
        if (decision := governor.step(now)).reference:
            controller.on_reference(decision.reference)
            records += filter(None, [governor.record(decision.reference)] if clouds else [])
        planner.on_governor(decision.state)
        if plan := planner.step(now):
            governor.on_plan(plan)
        if planner.status.phase is not Phase.ACTIVE:
            break
    assert planner.status.phase is Phase.REACHED
    return records


@pytest.mark.long
def test_a_car_that_missed_the_ground_between_two_rings_backs_up_to_look_again():
    records = navigate(Goal(1.3, 0.0), lambda now: 0.25 < now < 1.05)
    assert {record.candidate.direction for record in records} == {1, -1}


def test_the_stack_drives_round_it_on_certificates_that_allow_for_a_slope():
    records = navigate(Goal(5.0, 0.0))
    assert len(records) > 20 and {verify(record, CAR) for record in records} == {None}
    assert max(record.state.car.drive.limit for record in records) < CAR.drive.braking - 9.81 * 0.19
    assert min(record.state.car.pull for record in records) >= 9.8 * 0.2 * CAR.drive.lag
    steeper, state = change_vehicle(CAR, ground={"slope": 0.3}), records[-1].state
    assert "`pull`" in verify(records[-1], steeper)
    car = state.car._replace(pull=Car.of(steeper).pull, overrun=Car.of(steeper).overrun)
    assert "on a slope" in verify(records[-1]._replace(state=state._replace(car=car)), steeper)


def test_the_guard_keeps_a_driver_out_of_it():
    guard, fastest = build_guard(CAR), 0.0
    for now, simulator, odometry, clouds in drive(4):
        guard.on_odometry(odometry)
        for cloud in clouds:
            guard.on_cloud(cloud)
        simulator.command(guard.step(now, 1.5, 0.0))
        fastest = max(fastest, simulator.state.speed)
    assert fastest > 1.2 and simulator.state.pose.x > 1.6 and guard.decision.state.certified
