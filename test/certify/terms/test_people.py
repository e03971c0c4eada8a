"""The slack against what may come out of unproved space, in closed form."""

import math

import numpy as np
import pytest

from certify.cars import cruising
from certify.terms.figures import CAR, SENSORS
from govnav.certify import types
from govnav.certify.people import AT_REST, WATCHED, Proof, Sighting, least_slack, slack
from govnav.certify.types import Candidate, Certificate
from govnav.geometry import Pose

NO_SPIKES = np.zeros((0, 3))
FACE = np.array([[[1.0, -0.2], [1.0, 0.2]]])


def proof(*corners, error=0.0):
    return Proof(np.array([(x, y, error) for x, y in corners]), NO_SPIKES, (0.0, 0.0), 0.01)


def test_it_is_the_distance_to_the_border_less_the_need_and_the_error():
    room = proof((-3, -3), (4, -3), (4, 0.9), (-3, 0.9), error=0.05)
    assert least_slack(room, FACE, np.array([0.4]), 0.0)[0] == pytest.approx(0.7 - 0.4 - 0.05 * 2**0.5)


def test_a_shadow_counts_as_a_border():
    shaded = proof((-3, -3), (4, -3), (4, 1.4), (1.4, 0.5), (4, 3), (-3, 3))
    spare, *blamed = least_slack(shaded, FACE, np.array([0.6]), 0.0)
    assert spare == pytest.approx(0.5 - 0.6) and blamed == [1.4, 0.5]


def test_a_blind_sector_counts_only_when_the_car_drives_towards_it():
    wedge = proof((0, 0), (-3, -3), (5, -3), (5, 3), (-3, 3))
    assert least_slack(wedge, FACE, np.array([1.2]), 0.0)[0] > 0
    assert least_slack(wedge, FACE, np.array([1.2]), np.pi)[0] == pytest.approx(1.0 - 1.2)


def test_a_face_outside_the_proof_has_none():
    assert least_slack(proof((-3, -3), (0.5, -3), (0.5, 3), (-3, 3)), FACE, np.zeros(1), 0.0)[0] == -np.inf


@pytest.mark.parametrize("seed", range(16))
def test_it_is_what_a_search_along_every_face_and_border_finds(seed):
    rng = np.random.default_rng(seed)
    turns = np.linspace(0, math.tau, 9, endpoint=False) + rng.uniform(0, 0.6, 9)
    corners = (5 - 3j + rng.uniform(1.2, 3.5, 9) * np.exp(1j * turns))[:: rng.choice([1, -1])]
    spikes = 5 - 3j + rng.uniform(1.5, 4.0) * np.exp(1j * rng.uniform(0, math.tau)) + np.array([0, 0.3j])
    centre = 5 - 3j + rng.uniform(-0.3, 0.3, 2) @ (1, 1j)
    faces = centre + np.array([rng.uniform(-1.5, 1.5, (2, 2)) @ (1, 1j), (0.1 - 0.2j, 0.2j - 0.1)])
    needs, errors, shares = rng.uniform(0, 1.5, 2), rng.uniform(0, 0.3, 11), np.linspace(0, 1, 120)

    def dense(one, other):
        return one + shares * (other - one)

    least = WATCHED
    for loop, error in ((corners, errors[:9]), (spikes, errors[9:])):
        for at in range(len(loop)):
            for face, need in zip(faces, needs, strict=True):
                apart = abs(dense(*face)[:, None] - dense(loop[at - 1], loop[at])).min()
                least = min(least, apart - need - 2**0.5 * max(error[at - 1], error[at]))
    rows = np.column_stack((np.append(corners, spikes).real, np.append(corners, spikes).imag, errors))
    found = least_slack(Proof(rows[:9], rows[9:], (5.0, -3.0), 0.01), np.dstack((faces.real, faces.imag)), needs, 0.0)
    assert found[0] == pytest.approx(least, abs=0.02)


def test_the_furthest_border_that_can_matter_counts():
    faces = np.array([[[7.0, 1.0], [7.0, 1.1]], [[5.0, 1.0], [5.0, 1.1]]])
    room = proof((-9, -9), (9.2, -9), (9.2, 9), (-9, 9), error=0.5 / 2**0.5)
    assert least_slack(room, faces, np.array([0.8, 0.0]), 0.0)[0] == pytest.approx(2.2 - 0.5 - 0.8)


@pytest.mark.parametrize("turned", [0.0, 0.9, 2.4, -1.7])
@pytest.mark.parametrize(("start", "onwards", "counts"), [(0.09, 0.09, False), (0.11, 0.09, True), (0.09, 0.11, True)])
def test_only_a_border_from_the_lidar_that_leads_away_is_passed_over(turned, start, onwards, counts):
    def place(*points):
        points = 3 - 2j + np.exp(1j * turned) * np.array(points)
        return np.column_stack((points.real, points.imag, np.zeros(len(points))))

    seen = Proof(place(-9 - 9j, 9 - 9j, 9 + 9j, -9 + 9j), place(start * 1j, onwards + 2j), (3.0, -2.0), 0.1)
    assert (least_slack(seen, place(0.5 + 1j, 0.5 + 1.2j)[None, :, :2].copy(), np.zeros(1), turned)[0] < 1) == counts


@pytest.mark.parametrize("way", [1, -1])
def test_inside_is_told_from_outside_all_round_a_hook(way):
    hook = proof(*[(2, 1), (6, 1), (6, 5), (5, 5), (5, 2), (3, 2), (3, 4), (2, 4)][::way])
    for x, y, inside in (
        (2.5, 3, 1),
        (4, 3, 0),
        (5.5, 3, 1),
        (1, 3, 0),
        (7, 3, 0),
        (4, 1.5, 1),
        (2.5, 4.5, 0),
        (4, 0, 0),
    ):
        face = np.array([[[x - 0.1, y], [x + 0.1, y]]])
        assert (least_slack(hook, face, np.zeros(1), 0.0)[0] > 0) == inside


def stop(direction=1, fastest=(1.0, 1.0, 0.5, 1.5 * AT_REST, 0.9 * AT_REST, 0.0), along=0.1):
    """A stop along x from 10 s on. Its one quadrilateral ends at 0.55 m, and is 0.3 m longer than the body."""
    funnel = np.zeros((6, types.GRIP + 1))
    funnel[:, types.TIME], funnel[:, types.DISTANCE] = 0.2 * np.arange(6), (0.0, 0.3, 0.6, 0.7, 0.7, 0.7)
    funnel[:, types.FASTEST], funnel[:, types.ALONG] = fastest, along
    zone = direction * np.array([[(0.25, -0.2), (1.3, -0.2), (1.3, 0.2), (0.25, 0.2)]])
    return Certificate(
        cruising(CAR, SENSORS, 1.0), Candidate(direction, None, None), funnel, zone, np.array([0.55]), None, 0
    )


def wall(at, direction=1):
    """What a lidar that is blind behind sees of a wall ahead."""
    return proof(*direction * np.array([(0, 0), (-1, -9), (at, -9), (at, 9), (-1, 9)]))


@pytest.mark.parametrize("direction", [1, -1])
def test_the_slack_is_what_a_walker_leaves_by_the_time_that_the_face_is_there(direction):
    sightings = [Sighting(wall(at, direction), 9.9, 0.04, 0.02) for at in (2.9, 3.4, 3.0)]
    walked = 1.5 * (0.1 + 0.6)
    expected = 3.4 - 1.3 - 0.3 - walked - 0.04 - 0.02 * (0.55 + walked + 0.6)
    assert slack(stop(direction), sightings, 1.5)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "time"),
    [({"along": 0.2}, 0.8), ({"along": 0.2, "fastest": 1.0}, 1.0), ({"along": (0, 0, 0, 0.2, 0.1, 0.1)}, 0.8)],
)
def test_a_face_that_may_lag_counts_until_the_car_is_at_rest(changes, time):
    assert slack(stop(**changes), [Sighting(wall(3.0), 10.0, 0.0, 0.0)], 1.0)[0] == pytest.approx(3 - 1.6 - time)


def test_without_a_sighting_there_is_no_slack():
    assert slack(stop(), [], 1.0)[0] == -math.inf


def test_a_stop_keeps_its_slack_when_the_whole_scene_is_turned():
    certificate, turn = stop(), -np.eye(2)
    state = certificate.state._replace(pose=Pose(0.0, 0.0, math.pi), car=CAR._replace(front=0.15, rear=0.6))
    expected = slack(certificate, [Sighting(wall(3.4), 9.9, 0.04, 0.02)], 1.5)[0]
    turned = certificate._replace(state=state, zone=certificate.zone @ turn)
    assert slack(turned, [Sighting(wall(3.4, -1), 9.9, 0.04, 0.02)], 1.5)[0] == pytest.approx(expected)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("origin", [30 - 20j, -40 + 50j, 20 + 30j, -30 - 60j])
@pytest.mark.parametrize("way", [1, 1j, -1, -1j])
def test_a_border_is_judged_by_its_end_that_is_nearer_to_the_lidar(order, origin, way):
    def place(*points):
        points = origin + way * np.array(points)
        return np.column_stack((points.real, points.imag, np.zeros(len(points))))

    room, face = place(-9 - 9j, 9 - 9j, 9 + 9j, -9 + 9j), place(0.5, 0.5 + 0.1j)[None, :, :2].copy()
    seen = Proof(room, place(*(0.09j, 0.11j)[::order]), (origin.real, origin.imag), 0.1)
    assert least_slack(seen, face, np.zeros(1), np.angle(way))[0] == WATCHED


@pytest.mark.parametrize("order", [1, -1])
def test_either_end_of_a_border_may_be_the_nearest(order):
    room = proof((-9, -9), (9, -9), (9, 9), (-9, 9))._replace(
        spikes=np.array([(1.4, 0, 0), (5, 0, 0), (5, 1, 0)][::order])
    )
    assert least_slack(room, FACE, np.zeros(1), 0.0)[0] == pytest.approx(0.4)
