import math

import numpy as np
import pytest

from govnav.planning.path import advance
from govnav.planning.search.reeds_shepp import MAX_WORDS, PIECES, connect


def words_to(x, y, yaw):
    words = np.empty((MAX_WORDS, PIECES, 2))
    return words[: connect(words, float(x), float(y), float(yaw))]


def end_of(word):
    pose = (0.0, 0.0, 0.0)
    for turn, length in word:
        pose = advance(*pose, turn, length)
    return pose


def shortest(*pose):
    return np.abs(words_to(*pose)[:, :, 1]).sum(axis=1).min()


@pytest.mark.parametrize("any_heading", [False, True])
def test_every_word_ends_at_the_goal_and_one_never_reverses(any_heading):
    for x, y, yaw in np.random.default_rng(0).uniform(-4, 4, (100, 3)):
        words = words_to(x, y, math.nan if any_heading else yaw)
        ends = np.array([end_of(word) for word in words])
        assert np.hypot(ends[:, 0] - x, ends[:, 1] - y).max() < 0.04
        assert any_heading or np.cos(ends[:, 2] - yaw).min() > math.cos(0.01)
        assert (words[:, :, 1].min(axis=1) >= 0).any()


def test_known_lengths():
    assert shortest(3, 0, 0) == shortest(-3, 0, 0) == pytest.approx(3)
    assert shortest(1, 1, math.pi / 2) == pytest.approx(math.pi / 2)
    assert shortest(0, 0, math.pi) == pytest.approx(math.pi)


def test_no_drive_is_shorter_than_the_shortest_word_to_where_it_ends():
    """Steps along the shortest words are included, so a missing family of words would show."""
    rng = np.random.default_rng(1)
    for goal in rng.uniform(-3, 3, (300, 3)) * rng.uniform(0.2, 1, (300, 1)):
        for step in [(turn, length) for turn in (-1.0, 0.0, 1.0) for length in (-0.3, 0.3)]:
            assert shortest(*advance(*goal, *step)) <= shortest(*goal) + 0.3 + 0.02
