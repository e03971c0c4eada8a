import numpy as np
import pytest

from govnav.bounds import LinearSystem, lyapunov_bank
from govnav.cartesian import Assessment, ReferenceGovernor
from govnav.cartesian.reference_governor import projected_goal
from govnav.errors import InputError

ROUND, LONG = (lyapunov_bank(LinearSystem.chain([-2, -3], 0.1, metric)) for metric in ((1, 1), (1, 4)))
PATH = np.array([[0.0, 0.0], [50.0, 0.0]])


def distance_to(points):
    return lambda g, metric: float(np.sqrt(np.sum((points - g) @ metric * (points - g), axis=1).min()))


@pytest.mark.parametrize("seed", range(30))
def test_the_projected_goal_is_the_last_point_of_the_path_in_the_zone(seed):
    random = np.random.default_rng(seed)
    path, half = random.normal(size=(6, 2)).repeat([1, 1, 2, 1, 1, 1], axis=0), random.normal(size=(2, 2))
    zone = Assessment(random.normal(size=2), np.eye(2), half @ half.T + np.eye(2), 0, 0, random.uniform(-0.2, 2))
    dense = np.concatenate([np.linspace(path[i], path[i + 1], 5000) for i in range(len(path) - 1)])
    inside = dense[np.sum((dense - zone.g) @ zone.metric * (dense - zone.g), axis=1) <= zone.energy]
    assert projected_goal(path, zone) == pytest.approx(inside[-1] if len(inside) else zone.g, abs=2e-3)


def test_g_follows_the_first_order_law():
    governor, goal = ReferenceGovernor(ROUND, (0, 0), gain=1.5, epsilon=0.01), np.array([[1.0, 0.0]])
    for _ in range(10):
        governor.step(np.zeros(4), goal, lambda *_: 10.0, 0.1)
    assert governor.g == pytest.approx([1 - np.exp(-1.5), 0])


def test_a_step_is_shortened_until_the_condition_holds_where_it_ends():
    distance, governor = distance_to(np.array([[2.0, 0.1]])), ReferenceGovernor(ROUND, (0, 0), 1000, 0.01)
    steps = [governor.step(np.zeros(4), PATH, distance, 1.0) for _ in range(20)]
    assert all(step.energy >= 0 for step in steps)
    assert 0.5 < governor.g[0] < 1  # The robot stays at the origin, and the bound has to hold it.


def test_g_stays_while_the_condition_fails():
    governor = ReferenceGovernor(ROUND, (0, 0), 1, 0.01)
    assert governor.step(np.array([0, 0, 9.0, 0]), PATH, lambda *_: 0.5, 0.1).energy < 0
    assert governor.g.tolist() == [0, 0]


@pytest.mark.parametrize(("post", "turns"), [((50.0, 0.0), True), ((0.0, 1.3), False)])
def test_the_metric_turns_to_the_motion_only_if_the_condition_then_holds(post, turns):
    governor, z = ReferenceGovernor(LONG, (0, 0), 1, 0.01, follow=True), np.array([0.0, -1.0, 0.0, 0.0])
    step = governor.step(z, PATH[:1], distance_to(np.array([post])), 0.1)
    assert step.energy > 0
    assert step.metric == pytest.approx(np.diag([4, 1] if turns else [1, 4]))


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        (ROUND.system, {"start": (0, 0, 0)}, "start"),
        (ROUND.system, {"start": (0, np.nan)}, "start"),
        (ROUND.system, {"gain": 0}, "gain"),
        (LinearSystem(-np.eye(2), np.eye(2), [[0, 1], [1, 0]]), {}, "list its outputs"),
        (LinearSystem(np.diag([-1, -2]), np.eye(2), np.eye(2)), {"follow": True}, "all planar directions"),
    ],
)
def test_bad_arguments_are_refused(system, options, cause):
    with pytest.raises(InputError, match=cause):
        ReferenceGovernor(lyapunov_bank(system), **{"start": (0, 0), "gain": 1, "epsilon": 0.1} | options)
