"""The slack against what may come out of unproved space, in closed form."""

import numpy as np
import pytest

from govnav.certify.people import Proof, least_slack

NO_SPIKES = np.zeros((0, 3))
FACE = np.array([[[1.0, -0.2], [1.0, 0.2]]])


def proof(*corners, error=0.0):
    return Proof(np.array([(x, y, error) for x, y in corners]), NO_SPIKES, (0.0, 0.0), 0.01)


def test_it_is_the_distance_to_the_border_less_the_need_and_the_error():
    room = proof((-3, -3), (4, -3), (4, 0.9), (-3, 0.9), error=0.05)
    assert least_slack(room, FACE, np.array([0.4]), 0.0)[0] == pytest.approx(0.7 - 0.4 - 0.05 * 2**0.5)


def test_a_shadow_counts_as_a_border():
    shaded = proof((-3, -3), (4, -3), (4, 1.4), (1.4, 0.5), (4, 3), (-3, 3))
    slack, *blamed = least_slack(shaded, FACE, np.array([0.6]), 0.0)
    assert slack == pytest.approx(0.5 - 0.6) and blamed == [1.4, 0.5]


def test_a_blind_sector_counts_only_when_the_car_drives_towards_it():
    wedge = proof((0, 0), (-3, -3), (5, -3), (5, 3), (-3, 3))
    assert least_slack(wedge, FACE, np.array([1.2]), 0.0)[0] > 0
    assert least_slack(wedge, FACE, np.array([1.2]), np.pi)[0] == pytest.approx(1.0 - 1.2)


def test_a_face_outside_the_proof_has_none():
    assert least_slack(proof((-3, -3), (0.5, -3), (0.5, 3), (-3, 3)), FACE, np.zeros(1), 0.0)[0] == -np.inf
