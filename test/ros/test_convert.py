from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion
from rclpy.serialization import deserialize_message, serialize_message

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.leg import Leg
from govnav.messages import (
    Change,
    Command,
    ControllerState,
    DriverCommand,
    Ellipse,
    GovernorState,
    Intervention,
    Matching,
    Odometry,
    Reference,
    View,
)
from govnav.reasons import Reason
from govnav_ros import interfaces
from govnav_ros.channel import COMMANDS, CORRECTED, REFERENCES, STATES
from govnav_ros.convert import header, read_grid, seconds, write_grid, yaw_of
from govnav_ros.interfaces import Corrected, Told

RNG = np.random.default_rng(0)
LEG = Leg(-1, 0.05, 1.0, 2.5, RNG.normal(size=(40, 4))[::2])
POSE = Pose(1, np.float32(2.5), -0.25)  # rclpy would turn an int or a float32 into garbage.
STAMP = 1_797_000_000.123456
MADE = Intervention(DriverCommand(STAMP, 3, 0.25), 1, -0.5, Change.BRAKED, "people", (4, 5), POSE)
CODECS = {
    Odometry: (
        lambda value: CORRECTED.write(Corrected(value, "odom_corrected", "ödom", POSE, 2**62)),
        lambda message: CORRECTED.read(message).odometry,
    ),
    Reference: (REFERENCES.write, REFERENCES.read),
    ControllerState: (lambda value: STATES.write(Told(value, 5)), lambda message: STATES.read(message).state),
    GovernorState: (interfaces.write_governor_state, interfaces.read_governor_state),
    View: (lambda value: interfaces.write_zone(value, STAMP), interfaces.read_zone),
    Command: (lambda value: COMMANDS.write(value, "base_link"), COMMANDS.read),
}


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def assert_same(a, b):
    if is_dataclass(a):
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert a == b


@pytest.mark.parametrize(
    "value",
    [
        Odometry(STAMP, POSE, -1, (0.5, 0.25), Matching.CORRIDOR, (3, -2, 1), 7.5, True),
        Odometry(STAMP, POSE, 1),
        Command(2, 1, np.float32(0.5), 3, 4, 5),
        Reference(float("-inf")),
        Reference(
            STAMP, True, (1, 2), 0.5, (0.3, 0.4), RNG.random((9, 4)), RNG.random((7, 11)), np.int64(3), True, 0.1
        ),
        Reference(STAMP, commands=RNG.random((5, 4)), feedback=np.zeros((0, 9))),
        ControllerState(0, Reason.NO_PLAN, POSE),
        ControllerState(STAMP, Reason.DRIVING, POSE, 1, 2, 3, False, STAMP, np.ones(7), RNG.random((3, 5))),
        ControllerState(STAMP, Reason.DRIVING, POSE, surprise=Reason.SPEED_RESPONSE),
        GovernorState(0, Reason.SCAN_STALE, POSE),
        GovernorState(0, Reason.DRIVING, POSE, limited_by="bend", limit_key="drive.lateral_acceleration"),
        GovernorState(STAMP, Reason.OBSTACLE, POSE, plan_id=2**61 + 1, ahead=LEG, refused_at=(0, 0), point=(3, 4)),
        GovernorState(STAMP, Reason.GUARDING, POSE, intervention=MADE),
        GovernorState(STAMP, Reason.GUARDING, POSE, intervention=Intervention(MADE.asked, 3, 0.25)),
        View(RNG.random((5, 4, 2)), Ellipse(POSE, 1, 2), Ellipse(POSE, 3, 4), (5, 6), 0.1, 0.2, RNG.random((3, 6))),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_field_crosses_unchanged(value):
    write, read = CODECS[type(value)]
    message = over_the_wire(write(value))
    for name, wanted in vars(value).items():
        if isinstance(wanted, int | float | str | tuple | np.ndarray) and hasattr(message, name):
            np.testing.assert_array_equal(np.ravel(getattr(message, name)), np.ravel(getattr(wanted, "value", wanted)))
    assert_same(value, read(message))


def test_the_frames_and_the_run_cross_with_the_odometry_and_the_state():
    corrected = Corrected(Odometry(STAMP, POSE, 1), "odom_corrected", "ödom", POSE, 2**62)
    assert CORRECTED.read(over_the_wire(CORRECTED.write(corrected))) == corrected
    assert STATES.read(over_the_wire(STATES.write(Told(ControllerState(0, Reason.NO_PLAN, POSE), 5)))).run == 5


def test_an_intervention_is_a_message_of_its_own():
    state = GovernorState(STAMP, Reason.GUARDING, POSE, certified=True, intervention=MADE)
    found = over_the_wire(interfaces.write_intervention(state, "odom"))
    assert (found.header, found.certified, list(found.crash)) == (header(STAMP, "odom"), True, list(POSE))
    assert (found.asked_speed, found.speed, found.change, found.key) == (3, 1, "braked", "people.speed")


def test_a_grid_crosses_unchanged():
    grid = GridMap(RNG.integers(-1, 101, (7, 9)).astype(np.int8), 0.05, Pose(-1.0, 2.0, 0.0))
    message = over_the_wire(write_grid(grid, STAMP, "odom"))
    assert (message.info.width, message.data[9 + 2]) == (9, grid.cells[1, 2])
    assert_same(grid, read_grid(message))
    message.info.width = 10
    with pytest.raises(InputError, match="10 by 7 cells, but holds 63"):
        read_grid(message)


def test_a_stamp_keeps_its_microseconds():
    assert seconds(header(STAMP, "").stamp) == pytest.approx(STAMP, abs=5e-7)


def test_a_quaternion_need_not_be_normalized():
    assert yaw_of(Quaternion(z=-3.0, w=3.0)) == pytest.approx(-np.pi / 2)
