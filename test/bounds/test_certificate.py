from fractions import Fraction

import numpy as np
import pytest

from bounds.systems import random_system
from govnav.bounds import Certificate, LinearSystem, lyapunov_bank, verify
from govnav.bounds.certificate import gains, repair

LAG = LinearSystem(-2, 3, 1)
"""With alpha = 2 the LMI holds exactly when 0 < P <= 4/9."""


def exactly(matrix):
    return np.array([[Fraction(entry) for entry in row] for row in matrix], dtype=object)


def is_positive_definite(matrix):
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return not len(matrix)


@pytest.mark.parametrize(
    ("P", "alpha", "holds"),
    [
        (4 / 9 - 1e-9, 2, True),
        (4 / 9 + 1e-12, 2, False),
        (0.1, 4.1, False),
        (0.1, 0, False),
        (0.1, -1, False),
        (0.1, np.nan, False),
        (-0.1, 2, False),
        (0, 2, False),
        (np.nan, 2, False),
        (np.inf, 2, False),
        (1e99, 1e-300, False),
    ],
)
def test_verify_agrees_with_the_closed_form(P, alpha, holds):
    assert verify(LAG, Certificate(np.array([[P]]), alpha)) is holds


@pytest.mark.parametrize("seed", range(8))
def test_repaired_certificates_hold_in_rational_arithmetic(seed):
    system, _ = random_system(seed)
    random, repaired = np.random.default_rng(seed), 0
    for good in lyapunov_bank(system).certificates[::6]:
        noise = 1 + 1e-9 * random.normal(size=good.P.shape)
        for certificate in (good, repair(system, Certificate(1.5 * good.P * noise, good.alpha))):
            if certificate is not None:
                repaired += certificate is not good
                P, A, B, alpha = (
                    exactly(certificate.P),
                    exactly(system.A),
                    exactly(system.B),
                    Fraction(certificate.alpha),
                )
                assert is_positive_definite(P)
                assert is_positive_definite(-(A.T @ P + P @ A + alpha * P + P @ B @ B.T @ P / alpha))
    assert repaired


def test_repair_costs_next_to_nothing_for_a_near_miss():
    assert repair(LAG, Certificate(np.array([[4 / 9 + 1e-7]]), 2)).P[0, 0] == pytest.approx(4 / 9, rel=1e-5)


def test_an_indefinite_or_misshapen_matrix_is_beyond_repair():
    system = LinearSystem(-np.eye(2), [1, 0], [1, 0])
    for P in ([[1.0, 2.0], [2.0, 1.0]], np.eye(3)):
        assert not verify(system, Certificate(np.array(P), 1.0))
        assert repair(system, Certificate(np.array(P), 1.0)) is None


def test_the_gain_is_the_largest_output_on_the_ellipsoid():
    system = LinearSystem(-np.eye(2), [1, 0], [[1, 2], [0, 1]], [[2, 1], [1, 3]])
    P, angles = np.array([[2.0, 0.5], [0.5, 1.0]]), np.linspace(0, np.pi, 10_000)
    y = system.C @ np.linalg.solve(np.linalg.cholesky(P).T, [np.cos(angles), np.sin(angles)])
    assert gains(system, P[None])[0] == pytest.approx(np.sum(y * (system.S @ y), axis=0).max(), rel=1e-6)
