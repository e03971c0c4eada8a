"""The 3 x 3 algebra, against LAPACK's."""

import numpy as np
import pytest

from govnav.perception.symmetric import diagonalize, solve


@pytest.mark.parametrize("spectrum", [(1, 2, 3), (5, 5, 1e-9), (0, 0, 0), (-1e-3, 1, 1e6), (2, 2, 2)])
def test_the_eigenvectors_are_orthonormal_and_give_the_matrix_back(spectrum):
    for seed in range(20):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
        matrix, vectors = turn @ np.diag(spectrum) @ turn.T, np.empty((3, 3))
        diagonalize(diagonal := matrix.copy(), vectors)
        assert vectors @ vectors.T == pytest.approx(np.eye(3), abs=1e-12)
        assert vectors.T @ np.diag(np.diag(diagonal)) @ vectors == pytest.approx(matrix, abs=1e-12 * max(spectrum))


def test_the_solution_is_lapacks():
    for seed in range(20):
        root, wanted = np.split(np.random.default_rng(seed).normal(size=(3, 4)), [3], axis=1)
        solve(equations := np.hstack([root @ root.T, wanted]))
        assert equations[:, 3:] == pytest.approx(np.linalg.solve(root @ root.T, wanted), rel=1e-7)
