import numpy as np
import pytest

from govnav.bounds import MAX_SIZE, LinearSystem
from govnav.errors import InputError

STABLE = -np.eye(2)


def test_a_chain_has_its_poles_and_the_papers_state_order():
    system = LinearSystem.chain([-5, -1 + 1j, -1 - 1j], 2.0, (1, 4))
    assert np.sort_complex(system.poles.round(6)) == pytest.approx([-5, -5, -1 - 1j, -1 - 1j, -1 + 1j, -1 + 1j])
    assert (system.A @ [0, 0, 1, 2, 3, 4])[:4] == pytest.approx([1, 2, 3, 4])
    assert pytest.approx([0, 0, 0, 0, 2, -2]) == system.B @ [1, -1]
    assert system.output @ np.ones(6) == pytest.approx([1, 2])


def test_a_system_is_a_value():
    A = -np.eye(2)
    system = LinearSystem(A, [1, 0], [0, 1])
    A[0, 0] = 1
    assert {system: 1}[LinearSystem(STABLE, [[1], [0]], [[0, 1]], [[1]])] == 1
    assert system != LinearSystem(STABLE, [2, 0], [0, 1])
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 1


@pytest.mark.parametrize(
    ("matrices", "cause"),
    [
        (([[0, 1], [-1, 0]], [0, 1], [1, 0]), "unstable"),
        (([[0.0]], 1, 1), "unstable"),
        (([[-1, 0]], [1], [1, 0]), "square"),
        (([], [], []), "square"),
        ((STABLE, [1, 2, 3], [1, 0]), "B must have 2 rows"),
        ((STABLE, [1, 2], [1]), "C must have 2 columns"),
        ((STABLE, [1, np.inf], [1, 0]), "finite"),
        ((STABLE, [1, 1j], [1, 0]), "real"),
        ((STABLE, [[1], [1, 2]], [1, 0]), "real"),
        ((STABLE, [1, 2], np.eye(2), [[1, 2], [2, 1]]), "positive definite"),
        ((STABLE, [1, 2], np.eye(2), [[1, 0.5], [0, 1]]), "symmetric"),
        ((STABLE, [1, 2], np.eye(2), 1), "S must have shape"),
        ((np.broadcast_to(0.0, (10**6, 10**6)), 1, 1), f"limit is {MAX_SIZE}"),
    ],
)
def test_bad_matrices_are_refused_by_name(matrices, cause):
    with pytest.raises(InputError, match=cause):
        LinearSystem(*matrices)
