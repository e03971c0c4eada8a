"""Theorem 1: the best certificate for a state, by semidefinite programming."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from govnav.bounds.certificate import Certificate, repair
from govnav.bounds.lyapunov import reachable_shape
from govnav.bounds.search import AlphaSearch, place_of
from govnav.bounds.system import LinearSystem
from govnav.geometry import Array


def run(problem: Any, unknown: Any, **settings: float) -> Array | None:
    """Solve a cvxpy problem with Clarabel, and return the value of its unknown, or None if the solver gives none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # An inaccurate answer is repaired or dropped.
            problem.solve(solver="CLARABEL", warm_start=False, **settings)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Clarabel is written in Rust, and its panics are not Exceptions.
        return None
    value = unknown.value
    return np.asarray(value) if value is not None and np.isfinite(value).all() else None


class Program:
    """Theorem 1's SDP, compiled once, with alpha and the state as parameters.

    The unknown is `Q = P⁻¹`: by Schur complements the three LMIs say the same of it, and are half the size.

    It is posed in coordinates in which the ellipsoid at rest, grown to hold the motion from the state `near`, is about
    the unit ball, and scaled so that the state lies within that ball: the solver then sees numbers near 1 whatever the
    units. `failures` counts the solves that gave no certificate, out of `solves`.
    """

    def __init__(self, system: LinearSystem, near: Array | None = None) -> None:
        import cvxpy as cp  # Takes a second to import, and the control loop never needs it.

        self.system = system
        self.solves = self.failures = 0
        shape = reachable_shape(system, system.max_alpha / 3, blur=1e-4)
        if near is not None and near.any():
            pushed = LinearSystem(system.A, near, system.C)
            shape = shape + reachable_shape(pushed, system.max_alpha / 3, blur=1e-6) * system.max_alpha**2 / 4
        self.axes = np.linalg.cholesky(shape)
        self._whiten = np.linalg.inv(self.axes)
        A = self._whiten @ system.A @ self.axes / system.max_alpha
        B, C = self._whiten @ system.B / system.max_alpha, system.output @ self.axes
        C = C / (np.linalg.norm(C, 2) or 1.0)
        self._Q, delta = cp.Variable(A.shape, symmetric=True), cp.Variable()
        self._alpha, self._push, self._outer = cp.Parameter(), cp.Parameter(), cp.Parameter(A.shape)
        Q = self._Q
        constraints = [
            A @ Q + Q @ A.T + self._alpha * Q + self._push * (B @ B.T) << 0,
            C @ Q @ C.T << delta * np.eye(len(C)),
            Q >> self._outer,
        ]
        self._problem = cp.Problem(cp.Minimize(delta), constraints)

    def solve(self, z: Array, alpha: float) -> Certificate | None:
        """Return the verified solution for this state and alpha, or None if the solver gives none."""
        state, rate = self._whiten @ z, alpha / self.system.max_alpha
        size = float(np.linalg.norm(state))
        size = max(size, 1.0) if self.system.B.any() else size or 1.0
        self._alpha.value, self._push.value = rate, 1 / (size**2 * rate)
        self._outer.value = np.outer(state, state) / size**2 + 1e-7 * np.eye(len(z))  # Keeps Q invertible.
        self.solves += 1
        certificate = None
        if (Q := run(self._problem, self._Q)) is not None:
            values, vectors = np.linalg.eigh(Q)
            half = self._whiten.T @ vectors / np.sqrt(np.maximum(values, 1e-8)) / size
            certificate = repair(self.system, Certificate(half @ half.T, alpha))
        self.failures += certificate is None
        return certificate

    def search(self, z: Array, alpha: float, tolerance: float = 0.05) -> Certificate | None:
        """Return the solution at the best alpha, looking from this one, or None if the solver gives none."""
        search = AlphaSearch(self.system, z, partial(self.solve, z))
        if not search.attempt(place_of(self.system, alpha)):
            for place in range(-12, 3, 2):
                search.attempt(place)
        search.refine(step=1.0, tolerance=tolerance)
        return search.certificate
