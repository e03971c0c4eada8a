"""A joystick and Nav2's behaviours take the whole stack's car through the guard, and give it back."""

import math

import numpy as np
import pytest

from govnav.arbiter import HAND_BACK, Arbiter, Joystick
from govnav.behaviours import Behaviour, Order, Outcome, straight_order
from govnav.geometry import Pose
from govnav.messages import DriverCommand
from govnav.planning import Failure, Goal, Phase
from govnav.vehicle_file import load_vehicle
from planning.rooms import CAR, Drive, car_with, polyline, room

HALL = (-2, -2, 9, 2)


class Shared(Drive):
    """`stick` is sent at 25 Hz, and the order of `behaviour` at the planner's rate."""

    def __init__(self, world, vehicle=CAR, **options):
        super().__init__(world, vehicle=vehicle, **options)
        self.vehicle, self.governor = vehicle, self.loop.stack.governor
        self.arbiter = Arbiter(self.governor, vehicle)
        self.stick, self.behaviour, self.states = None, None, []
        step = self.governor.step
        self.governor.step = lambda now: self._keep(step(self._send(now)))

    def _send(self, now):
        if self.stick and len(self.states) % 2:
            self.arbiter.on_joystick(DriverCommand(now, *self.stick))
        if (behaviour := self.behaviour) and not len(self.states) % 3:
            behaviour.step(now)
            behaviour.on_answer(self.arbiter.on_order(Order() if behaviour.order.outcome else behaviour.order, now))
        self.arbiter.step(now, self.loop.state)
        return now

    def _keep(self, decision):
        self.states.append(decision.state)
        return decision

    def hold(self, stick, seconds):
        self.stick = stick
        self.run(seconds)

    def begin(self, distance, speed, allowance=0.0):
        order = straight_order(len(self.states) + 1, self.vehicle, (distance, 0.0, 0.0), speed)
        self.behaviour = Behaviour(order, self.simulator.state.t, allowance)

    def finish(self, within=20):
        end = self.simulator.state.t + within
        while self.behaviour.order.outcome is None:
            self.run(0.05)
            assert self.simulator.state.t < end, (self.behaviour.order, self.loop.state)
        return self.behaviour.order


@pytest.mark.parametrize("release", ["one zero", "zeros", "silence"])
def test_a_joystick_takes_the_car_at_a_wall_and_the_goal_goes_on(release):
    drive = Shared(room(HALL))
    drive.planner.set_goal(Goal(6.0, 0.0))
    drive.hold((0.0, 0.1), 1.0)
    assert drive.simulator.state.speed > 1 and not any(state.intervention for state in drive.states)
    taken = len(drive.states)
    drive.hold((2.0, 0.15), 1.2)
    assert drive.simulator.state.y > 0.7 and "another driver" in drive.planner.status.text
    drive.hold(None if release == "silence" else (0.0, 0.0), 0.05)
    drive.hold((0.0, 0.0) if release == "zeros" else None, HAND_BACK)
    lent = drive.states[taken + 1 :]
    assert all(state.certified and state.intervention for state in lent) and lent[-1].at_rest
    assert any(state.reason == "command_stale" for state in lent) == (release == "silence")
    drive.arrives(6.0, 0.0)


def test_the_planner_does_not_lose_patience_while_a_joystick_has_the_car():
    drive = Shared(room((-1, -1, 5, 1), (1.5, -1, 1.7, 1)), car_with("goal", patience=1.5), known_map=True)
    drive.planner.set_goal(Goal(4.0, 0.0))
    drive.run(0.5)
    drive.hold((0.1, 0.0), 2.0)
    drive.hold((0.0, 0.0), HAND_BACK)
    assert drive.planner.status.phase is Phase.ACTIVE
    drive.fails(Failure.NO_PATH, 3.0)


def test_a_path_is_rejoined_beyond_what_the_joystick_drove_round():
    drive = Shared(room((-1, -1, 10, 3), (2.5, -1, 3.0, 0.4)))
    drive.planner.follow(polyline((0, 0), (9, 0)))
    drive.run(0.2)
    while (car := drive.simulator.state).x < 6:
        drive.hold((1.5, 0.6 * (math.atan2(1.2 - car.y, 1.0) - car.yaw)), 0.1)
    drive.stick = 0.0, 0.0
    drive.arrives(9.0, 0.0)
    assert drive.reversals == 0


def test_only_a_speed_takes_the_car_and_only_a_moving_stick_keeps_it():
    stick = Joystick()

    def has_car(start, seconds, speed, steering):
        for now in np.arange(start, start + seconds, 0.1):
            stick.on_command(DriverCommand(now, speed, steering(now)))
            stick.step(now, True)
        return stick.has_car

    assert not has_car(0, 1, 0.005, math.sin)
    assert has_car(1, 0.1, -0.2, math.sin) and has_car(1.1, 5, 0.0, lambda now: 0.3 * math.sin(now))
    assert not has_car(6.1, HAND_BACK + 0.2, 0.0, lambda now: 0.2 + 0.01 * math.sin(9 * now))
    assert has_car(9, 0.1, math.nan, math.sin) and has_car(9.1, 1, 1.0, math.sin)
    stick.dismiss()
    assert not has_car(10.1, 1, 1.0, math.sin) and not has_car(11.1, 0.1, 0.0, math.sin)
    assert has_car(11.2, 0.1, 1.0, math.sin)


@pytest.mark.parametrize("vehicle", [CAR, load_vehicle("f1tenth_stock")], ids=["smooth", "stalling"])
def test_straight_drives_meet_their_distances(vehicle):
    drive = Shared(room(HALL), vehicle)
    drive.hold((0.6, 0.3), 0.6)
    drive.hold((0.0, 0.3), 0.8)
    for distance, speed in ((1.0, 9.0), (-0.3, -0.15), (0.05, 0.025)):
        start, began = drive.simulator.state.pose, drive.simulator.state.t
        drive.begin(distance, speed)
        order, gone = drive.finish(), start.inverse().compose(drive.simulator.state.pose)
        assert order.outcome is Outcome.DONE and order.traveled == pytest.approx(abs(distance), abs=0.015)
        assert gone == pytest.approx(Pose(distance, 0.0, 0.0), abs=0.02) and abs(drive.simulator.state.speed) < 0.02
        assert 0.8 * distance / speed < drive.simulator.state.t - began < distance / speed + 2.2


def test_a_straight_drive_stops_at_what_it_could_have_steered_round():
    drive = Shared(room(HALL, (2.0, -0.6, 2.3, -0.1)))
    drive.begin(5.0, 1.5)
    order = drive.finish(6)
    assert order.outcome is Outcome.COLLISION_AHEAD and "obstacle" in order.text
    assert 1.2 < order.traveled < 2.0 - CAR.body.front and np.abs(drive.track[:, 1]).max() < 0.02


def test_what_ends_a_straight_drive_and_what_only_holds_it_up():
    drive = Shared(room(HALL))
    drive.planner.set_goal(Goal(6.0, 0.0))
    drive.run(0.8)
    drive.governor.set_emergency_stop(True)
    drive.begin(3.0, 0.5, allowance=1.8)
    assert drive.finish().outcome is Outcome.TIMEOUT
    drive.governor.set_emergency_stop(False)
    drive.begin(3.0, 0.5)
    drive.run(1.5)
    drive.hold((0.3, 0.0), 0.3)
    assert drive.behaviour.order.outcome is Outcome.TAKEN_OVER and drive.behaviour.order.traveled > 0.1
    drive.stick = 0.0, 0.0
    drive.arrives(6.0, 0.0)


def test_an_order_lapses_while_it_is_not_repeated_and_is_lost_in_a_restart():
    drive = Shared(room(HALL))
    drive.begin(1.5, 0.5)
    drive.run(1.0)
    behaviour, drive.behaviour = drive.behaviour, None
    drive.run(1.2)
    assert drive.loop.state.at_rest and drive.simulator.state.x < 0.85
    drive.behaviour = behaviour
    assert drive.finish().outcome is Outcome.DONE and drive.simulator.state.x == pytest.approx(1.5, abs=0.02)
    under_way = Order(1, distance=1.5, speed=0.5, traveled=0.2)
    assert Arbiter(drive.governor, CAR).on_order(under_way, 0.0).outcome is Outcome.ABANDONED


@pytest.mark.parametrize(
    ("target", "speed", "cause"),
    [
        ((1, 0.1, 0), 1, "y and z"),
        ((1, 0, 0), -1, "sign"),
        ((1, 0, 0), 0, "zero"),
        ((math.inf, 0, 0), 1, "finite"),
        ((1, 0, 0), math.nan, "finite"),
        ((-1, 0, 0), -1, "drive.reverse"),
    ],
)
def test_an_unfit_order_is_refused(target, speed, cause):
    order = straight_order(1, car_with("drive", reverse=0.0), target, speed)
    assert order.outcome is Outcome.INVALID_INPUT and cause in order.text
