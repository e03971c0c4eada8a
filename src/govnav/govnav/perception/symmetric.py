"""Symmetric 3 x 3 matrices, for kernels. numba's own linear algebra would load LAPACK a second time."""

from __future__ import annotations

import math

from govnav.compiled import leaf
from govnav.geometry import Array

SWEEPS = 8
"""Of Jacobi's rotations. Each squares the error."""


@leaf
def diagonalize(matrix: Array, vectors: Array) -> None:
    """Leave a matrix's eigenvalues on its diagonal, and put their vectors in the rows of `vectors`."""
    for i in range(3):
        for j in range(3):
            vectors[i, j] = i == j
    for turn in range(3 * SWEEPS):
        p, q = turn % 3, (turn + 1) % 3
        if not abs(matrix[p, q]) > 1e-18 * (abs(matrix[p, p]) + abs(matrix[q, q])):
            continue
        ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
        tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.hypot(ratio, 1.0))
        cos = 1 / math.hypot(tangent, 1.0)
        sin = tangent * cos
        for k in range(3):
            matrix[k, p], matrix[k, q] = (
                cos * matrix[k, p] - sin * matrix[k, q],
                sin * matrix[k, p] + cos * matrix[k, q],
            )
        for rows in (matrix, vectors):
            for k in range(3):
                rows[p, k], rows[q, k] = cos * rows[p, k] - sin * rows[q, k], sin * rows[p, k] + cos * rows[q, k]


@leaf
def solve(equations: Array) -> None:
    """Solve [H | g] for a positive definite H, and leave the answer in the last column."""
    for i in range(3):
        for j in range(3):
            share = equations[j, i] / equations[i, i] if j != i else 0.0
            for k in range(4):
                equations[j, k] -= share * equations[i, k]
    for i in range(3):
        equations[i, 3] /= equations[i, i]
