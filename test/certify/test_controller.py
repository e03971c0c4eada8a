"""The controller follows only what was certified for the commands that it has sent."""

import math
from dataclasses import replace

import numpy as np
import pytest

from certify.cars import Open, assumed, braking, cruising, vehicle_of
from certify.trials import schedule_of
from govnav.certify.certifier import certify, reference_for
from govnav.certify.types import Candidate
from govnav.control import feedback
from govnav.control.controller import PathController
from govnav.geometry import Pose
from govnav.messages import Odometry, Reference
from govnav_sim.noise import Errors
from govnav_sim.plant import KinematicPlant

VEHICLE = vehicle_of("f1tenth")
CAR, SENSORS = assumed("f1tenth")


class Loop:
    """The controller on an exact car, whose dead reckoning is off by `lie`."""

    def __init__(self):
        self.controller, self.plant = PathController(VEHICLE), KinematicPlant(VEHICLE, Pose(0, 0, 0), Errors.NONE)
        self.ticks, self.lie = 0, 0.0
        self.run(10)

    def run(self, ticks):
        for _ in range(ticks):
            self.ticks += 1
            true = self.plant.advance(self.ticks * CAR.period)
            self.controller.on_odometry(Odometry(true.t, true.pose, true.speed, reckoned=true.yaw + self.lie))
            command, self.state = self.controller.step(true.t)
            self.plant.command(command)

    def follows(self, reference, late=0):
        self.run(late)
        self.controller.on_reference(reference)
        self.run(1)
        return self.state.reference_basis == reference.basis


def table(*speeds, angle=0.0):
    return np.array([(speed, angle, 0.0, 0.0) for speed in speeds])


GO = table(0.0, 0.1, 0.1)
MALFORMED = [
    {"commands": np.zeros((0, 4))},
    {"commands": np.ones(4)},
    {"commands": np.ones((3, 3))},
    {"commands": table(0.0, math.nan)},
    {"commands": table(0.0, 0.1, angle=math.inf)},
    {"feedback": np.zeros(8)},
    {"feedback": np.zeros((3, feedback.GAINS + 2))},
    {"feedback": np.full((3, feedback.GAINS + 4), math.nan)},
    {"first": -1},
    {"trim": -1.0},
    {"trim": math.nan},
    {"basis": math.nan},
    {"basis": 99.0},
]


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_reference_is_ignored_and_the_next_is_followed(fault):
    loop = Loop()
    assert not loop.follows(replace(Reference(loop.state.stamp, commands=GO), **fault)) and loop.state.at_rest
    assert loop.follows(Reference(loop.state.stamp, commands=GO)) and not loop.state.at_rest


@pytest.mark.parametrize(
    ("commands", "late", "followed"),
    [
        (table(0.0, 0.0, 0.0, 0.1), 2, True),
        (table(0.0, 0.0, 0.0, 0.0, 0.1), 3, False),
        (table(0.0, 0.0, 0.1, 0.1), 2, False),
        (table(0.0, 0.0, 0.1, angle=0.01), 1, False),
    ],
)
def test_a_late_reference_is_followed_only_while_it_lives_and_if_it_began_as_the_car_did(commands, late, followed):
    loop = Loop()
    assert loop.follows(Reference(loop.state.stamp, commands=commands), late) == followed


def test_an_older_reference_does_not_replace_a_newer_one():
    loop = Loop()
    older = loop.state.stamp - CAR.period
    assert loop.follows(Reference(loop.state.stamp, commands=table(0.0, 0.0)))
    assert not loop.follows(Reference(older, commands=table(0.0, 0.0, 0.0, 0.1)))


@pytest.mark.parametrize("lie", [0.0, 1.0, -3.0, math.nan])
def test_a_heading_that_lies_turns_the_wheels_no_further_than_was_proved(lie):
    loop = Loop()
    assert loop.follows(Reference(loop.state.stamp, commands=table(*np.minimum(0.05 * np.arange(99), 1.5))))
    loop.run(70)
    state = cruising(CAR, SENSORS, 1.5)._replace(stamp=loop.state.stamp, measured=loop.state.stamp)
    reference = reference_for(
        certify(state, Candidate(1, braking(CAR, 1.5, 3.0), schedule_of("f1tenth", True)), Open())
    )
    assert loop.follows(reference)
    loop.lie, shares = lie, []
    authority = np.maximum.accumulate(reference.feedback[:, feedback.AUTHORITY])
    for most in authority[reference.first + 2 :]:
        loop.run(1)
        shares.append(abs(loop.state.steering) / (most + 1e-9))
    assert max(shares) <= 1 and (max(shares) > 0.5) == (abs(lie) > 0)
