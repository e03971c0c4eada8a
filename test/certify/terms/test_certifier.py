"""What `certify` asks of the space, what it refuses, and what it tells the controller."""

import copy
import math

import numpy as np
import pytest
from pytest import approx

from certify.cars import Open, cruising
from certify.terms.figures import SENSORS
from certify.terms.test_funnel import BLIND, QUICK, steered
from govnav.certify import types
from govnav.certify.car import Car, Motor, Sensors
from govnav.certify.certifier import certify, reference_for, zone_of
from govnav.certify.people import Proof, Sighting
from govnav.certify.types import Candidate, Certificate, Refusal, Schedule
from govnav.control import feedback
from govnav.control.intervals import ROUNDING, Interval, Learnt
from govnav.control.model import lead
from govnav.geometry import Pose
from govnav.perception.drift import Rates
from govnav.reasons import Reason
from govnav.vehicle_file import change_vehicle, load_vehicle

STATE = cruising(QUICK, SENSORS, 1.0)
AHEAD = Candidate(1, np.array([(1.0, 0.0), (0.5, 0.0)]), Schedule(*BLIND))
STEERED = AHEAD._replace(schedule=Schedule(*steered([0.1, 0.0, 0.0, 0.2])))


class Room(Open):
    """It keeps what it was asked. Its walls are `size` from the origin, and `blocked` is its answer."""

    def __init__(self, blocked=None, people=0.0, size=9.0):
        self.blocked, self.people, self.size = blocked, people, size

    def first_blocked(self, polygons, direction=0):
        self.asked = polygons, direction
        return self.blocked

    def sightings(self):
        outline = self.size * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)], dtype=float)
        return [Sighting(Proof(outline, np.zeros((0, 3)), (0.0, 0.0), 0.0), 9.0, 0.0, 0.0)]


@pytest.mark.parametrize(("direction", "ahead", "behind"), [(1, 0.6, 0.15), (-1, 0.15, 0.6)])
def test_the_space_is_asked_about_the_body_from_now_until_it_is_at_rest(direction, ahead, behind):
    state, room = cruising(QUICK, SENSORS._replace(position=0.03), 1.0 * direction)._replace(stamp=10.04), Room()
    certificate = certify(state, AHEAD._replace(direction=direction, commands=direction * AHEAD.commands), room)
    x, y = (direction * certificate.zone).reshape(-1, 2).T
    assert room.asked[0] is certificate.zone and room.asked[1] == direction and certificate.slack == math.inf
    assert (x.min(), x.max(), y.min(), y.max()) == approx((0.04 - behind - 0.03, 0.09 + ahead + 0.03, -0.23, 0.23))
    assert zone_of(state, direction, certificate.funnel, 1, 0.1)[0][..., 1].max() == approx(0.33)
    late = zone_of(state._replace(stamp=99.0), direction, certificate.funnel, 1)[0]
    assert (direction * late[..., 0]).max() == approx(x.max())
    assert ((direction * late[..., 0]).min(), len(late)) == approx((0.09 - behind - 0.03, 1))
    assert (
        direction * zone_of(state._replace(stamp=9.0), direction, certificate.funnel, 1)[0][..., 0]
    ).min() == approx(-behind - 0.03)


def test_what_blocks_the_zone_is_the_refusal():
    assert certify(STATE, AHEAD, Room(Refusal(Reason.INTRUSION, (1.0, 2.0)))) == (Reason.INTRUSION, (1.0, 2.0))


def test_a_broken_limit_is_refused_where_it_breaks():
    assert certify(STATE, AHEAD._replace(commands=np.array([(1.0, 0.6)])), Open()) == (
        Reason.STEERING_LIMIT,
        approx((0.06, 0)),
    )
    assert certify(STATE._replace(car=QUICK._replace(dead_band=0.6)), AHEAD, Open()).reason is Reason.MOTION_LIMIT


@pytest.mark.parametrize(
    ("speed", "committed", "command", "moves"),
    [
        (0.0, 0.0, 0.0, False),
        (0.009, 0.0, 0.0, False),
        (-0.011, 0.0, 0.0, True),
        (0.0, 0.2, 0.0, True),
        (0.0, 0.0, 0.2, True),
    ],
)
def test_only_a_car_that_moves_must_keep_away_from_people(speed, committed, command, moves):
    state = cruising(QUICK, SENSORS, committed)._replace(lags=types.Lags(speed))
    candidate, room = AHEAD._replace(commands=np.array([(command, 0.0)])), Room(people=1.0, size=1.5)
    assert isinstance(certify(state, candidate, room), Refusal) == moves and room.asked[1] == (command > 0)
    assert certify(state, candidate, Room(people=1.0)).slack == (1.0 if moves else math.inf)


@pytest.mark.parametrize("candidate", [AHEAD, STEERED])
def test_it_neither_changes_its_arguments_nor_remembers_them(candidate):
    arguments = copy.deepcopy((STATE, candidate))
    first = certify(STATE, candidate, Open())
    certify(cruising(QUICK, SENSORS._replace(heading=0.1), 2.0, 0.1), AHEAD, Open())
    np.testing.assert_equal((STATE, candidate), arguments)
    np.testing.assert_equal(certify(*arguments, Open()), first)


def replaced(candidate, **schedule):
    return candidate._replace(schedule=candidate.schedule._replace(**schedule))


MALFORMED = [
    *(AHEAD._replace(direction=direction) for direction in (0, 1.0, None)),
    *(AHEAD._replace(commands=np.array([(1.0, 0.0), (speed, 0.0)])) for speed in (math.nan, math.inf)),
    *(AHEAD._replace(commands=commands) for commands in (None, [[1.0, 0.0]], np.array([["1", "0"]]))),
    *(replaced(AHEAD, weights=BLIND[2].astype(kind)) for kind in (int, complex, object, ">f8")),
    replaced(AHEAD, gains=None),
    AHEAD._replace(commands=np.ones(2)),
    AHEAD._replace(commands=np.ones((2, 3))),
    STEERED._replace(direction=-1),
    *(replaced(AHEAD, band=band) for band in (0.0, -1.0, math.nan, None)),
    *(replaced(AHEAD, gains=np.zeros(shape)) for shape in (0, (2, 0), (1, 4), (0, 4))),
    *(replaced(AHEAD, weights=np.ones(shape)) for shape in ((3,), (1, 3, 3), (1, 0, 3, 3), (1, 1, 3, 2), (1, 1, 8, 8))),
    replaced(STEERED, gains=np.zeros((1, 5)), weights=np.ones((1, 1, 9, 9))),
]


@pytest.mark.parametrize("candidate", MALFORMED)
def test_a_malformed_candidate_is_refused(candidate):
    assert certify(STATE, candidate, Open()) == (Reason.PLAN_INVALID, (0.0, 0.0))


@pytest.mark.parametrize(("error", "kind"), [(0.014, Certificate), (0.016, Refusal)])
def test_a_servo_whose_timing_is_too_little_known_cannot_steer_a_stop(error, kind):
    state = STATE._replace(car=QUICK._replace(servo=Motor(0.06, error, error, 3.0)))
    assert isinstance(certify(state, STEERED, Open()), kind)


def test_the_reference_begins_with_the_tick_of_the_state():
    committed = np.array([(0.02, speed, 0.01) for speed in (1.0, 1.1, 1.2, 1.3)])
    state = STATE._replace(
        stamp=10.03, committed=committed, late=1, pose=Pose(0.0, 0.0, 0.5), reckoned=0.7, gyro=True, trim=0.02
    )
    certificate = certify(state, STEERED._replace(commands=np.tile((1.0, 0.0), (4, 1))), Open())
    reference, rows = reference_for(certificate, np.arange(6.0)), certificate.funnel[:8]
    assert (reference.basis, reference.first, reference.gyro, reference.trim) == (10.03, 2, True, 0.02)
    assert reference.commands[:3] == approx(np.array([(1.2, 0.01, 0, 0), (1.3, 0.01, 0.024, 1), (1.0, 0.0, 0.05, 2)]))
    expected = rows[:, (types.TIME, types.ANGLE, types.ANGLE)] + (10.0, 0.2, 0.0)
    assert reference.feedback[:, : feedback.AUTHORITY] == approx(expected)
    assert reference.feedback[:, feedback.GAINS].nonzero()[0].tolist() == [4, 5]
    blind = reference_for(certify(state, AHEAD, Open()))
    assert not blind.gyro and not blind.commands[:, 3].any()


def test_the_assumptions_are_the_vehicle_files_with_room_for_rounding():
    imu = {"rate": 100.0, "heading_error": 0.002, "scale_error": 0.011, "bias_error": 0.003}
    odometry, drift = {"position_error": 0.01, "heading_error": 0.007}, {"distance": 0.03}
    vehicle = change_vehicle(load_vehicle("f1tenth"), odometry=odometry, drift=drift, imu=imu, wheels={})
    car, rates, late = Car.of(vehicle), Rates(0.1, 0.2, 0.3, 0.4, 0.5, 0.6), vehicle.timing.delay_error
    assert (car.drive.delay_error, car.servo.delay_error) == approx([late + lead(0.02, lag) for lag in (0.1, 0.06)])
    assert (car.speed_error, car.half_width, car.period, car.creep, car.turning) == approx(
        (0.04, 0.155, 0.02, 0.01, 3.75)
    )
    assert np.array([car.play, car.straight_play, car.steering_error]) - ROUNDING == approx(
        (vehicle.play, vehicle.straight_play, vehicle.steering.error)
    )
    learnt = Learnt(*(Interval(0.001 * each, 0.01 * each) for each in range(1, 6)))
    known = Car.of(vehicle, learnt, 0.005)
    assert (known.bias, known.steering_gain, known.tyres.understeer, known.tyres.slip, known.speed_error) == (
        *learnt[:4],
        0.005,
    )
    common = 2**0.5 * 0.01 + 0.33 * ROUNDING, 0.007 + ROUNDING
    assert Sensors.of(vehicle, rates, False)[:7] == approx((*common, 0.007, 1 / vehicle.odometry.rate, 0.4, 0.5, 0.6))
    assert Sensors.of(vehicle, rates, True)[2:7] == approx((0.002, 1 / vehicle.odometry.rate, 0.0, 0.011, 0.003))


def test_the_feedback_waits_for_a_reference_that_is_late():
    state = cruising(QUICK, SENSORS, 1.0)._replace(late=2)
    certificate = certify(state, STEERED._replace(commands=np.tile((1.0, 0.0), (4, 1))), Open())
    assert certificate.feedback[:, feedback.GAINS].nonzero()[0].tolist() == [4]
