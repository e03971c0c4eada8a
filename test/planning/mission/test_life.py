"""The table of a goal's stages, and its patience."""

import math

from govnav.planning.mission.life import TRANSITIONS, Stage
from govnav.planning.mission.patience import Patience


def reachable(stage):
    found, todo = set(), [stage]
    while todo:
        new = set(TRANSITIONS[todo.pop()].values()) - found
        found |= new
        todo += new
    return found


def test_every_stage_is_used_and_every_goal_can_end():
    assert reachable(Stage.NEW) == set(Stage) - {Stage.NEW}
    assert all(Stage.FAILED in reachable(stage) for stage in Stage if TRANSITIONS[stage])


def test_endless_patience_keeps_looking_but_ever_less_often():
    patience = Patience(math.inf, 1.0)
    looks = [now for now in range(300) if patience.fail(now, 5.0)]
    assert looks == [3, 9, 21, 45, *range(85, 300, 40)]


def test_patience_starts_afresh_only_nearer_to_the_goal():
    patience = Patience(30.0, 1.0)
    for now in range(10):
        patience.fail(now, 5.0 - 0.05 * now)
    assert patience.waited > 9
    patience.fail(10, 3.5)
    assert patience.waited <= 1
