import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from govnav.planning import Failure, PlanningError
from govnav.planning.search.grid import MOVES, PACE, are_reachable, cell_at, find_route, settle
from govnav.planning.search.heap import pop, push
from planning.rooms import RULES, room, scene_of

RADIUS = RULES.body.side + RULES.least


def test_the_heap_sorts():
    keys, heap = np.random.default_rng(0).normal(size=200), np.zeros((202, 2))
    for item, key in enumerate(keys):
        push(heap, key, item)
    assert [pop(heap) for _ in keys] == np.argsort(keys).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_resumed_costs_are_dijkstras_and_the_route_keeps_clear(seed):
    points = np.random.default_rng(seed).uniform((1, -2), (4, 2), (25, 2))
    obstacles = scene_of(points).obstacles
    route, field = find_route(obstacles, RULES, (0.0, 0.0), (5.0, 0.0), RADIUS)
    assert KDTree(points).query(route[:, :2])[0].min() > RADIUS - 0.8 * field.size
    assert route[0, 2] == pytest.approx(np.linalg.norm(np.diff(route[:, :2], axis=0), axis=1).sum(), abs=1e-3)

    places = [(column, row) for row in range(field.rows) for column in range(field.columns)]
    wanted = np.random.default_rng(seed).integers(len(places), size=60)
    costs = [settle(field, obstacles, RULES, *places[cell]) for cell in wanted]
    pace = field.cells[[cell_at(field, *place) for place in places], PACE].astype(float)
    pace[pace == 0] = np.inf
    edges = []
    for move, (dx, dy) in enumerate(MOVES):
        cells = np.flatnonzero(pace < (np.inf if move < 8 else 1.01))
        others = cells + dy * field.columns + dx
        edges.append([np.hypot(dx, dy) * field.size * (pace[cells] + pace[others]) / 2, cells, others])
    weights, cells, others = (np.concatenate(part) for part in zip(*edges, strict=True))
    goal = round(-field.y / field.size) * field.columns + round((5 - field.x) / field.size)
    exact = dijkstra(coo_matrix((weights, (cells, others)), shape=(len(pace),) * 2), indices=goal)
    assert costs == pytest.approx(exact[wanted], rel=1e-3)


@pytest.mark.parametrize("turn", [0.0, 0.3, 0.785])
@pytest.mark.parametrize(("gap", "passable"), [(0.4, False), (0.55, True)])
def test_a_gap_is_judged_by_its_width_however_it_lies_on_the_grid(turn, gap, passable):
    obstacles = scene_of(room((-1, -1, 3, 1), (1, -1, 1.05, -gap / 2), (1, gap / 2, 1.05, 1), turn=turn)).obstacles
    goal = (2 * np.cos(turn), 2 * np.sin(turn))
    if passable:
        assert find_route(obstacles, RULES, (0.0, 0.0), goal, RADIUS)[0][0, 2] < 2.3
    else:
        with pytest.raises(PlanningError) as caught:
            find_route(obstacles, RULES, (0.0, 0.0), goal, RADIUS)
        assert caught.value.failure is Failure.NO_PATH


@pytest.mark.parametrize("turn", [0.0, 0.3, 0.785])
def test_a_far_goal_takes_the_memory_of_a_corridor(turn):
    goal = (890 * np.cos(turn), 890 * np.sin(turn))
    route, field = find_route(scene_of(np.array([[3.0, 5.0]])).obstacles, RULES, (0.0, 0.0), goal, RADIUS, greed=1.15)
    assert 889 < route[0, 2] < 890 * 1.03
    used = cell_at(field, 0, field.rows - 1) + 1  # The newest tile comes last.
    assert used * field.size**2 < 890 * 4 and not field.cells[used : 2 * used].any()


def test_a_start_that_is_shut_in_is_found_without_searching_all_round_a_far_goal():
    with pytest.raises(PlanningError) as caught:
        find_route(scene_of(room((-1, -1, 3, 1))).obstacles, RULES, (0.0, 0.0), (600.0, 600.0), RADIUS, greed=1.15)
    assert caught.value.failure is Failure.NO_PATH


def test_far_places_are_reachable_unless_they_are_shut_in():
    obstacles, places = scene_of(room((-1, -1, 3, 1))).obstacles, np.array([[0, 0], [0.5, 0], [0, 1], [0, 1.5]])
    assert are_reachable(obstacles, RULES, (600.0, 600.0), places, RADIUS).tolist() == [False, False, False, True]
