"""One weight for several models, by semidefinite programming."""

from __future__ import annotations

import numpy as np

from govnav.bounds.sdp import run
from govnav.geometry import Array


class Cover:
    """The least quadratic form that is above each of `count` others, with `size` states. It is compiled once.

        minimise trace(M⁻¹ W)    subject to    W ⪰ Gᵢ for each i

    `M` is the mean of the `Gᵢ`, so the answer does not depend on the units. If they are the Gramians of an output,
    then `zᵀ W z` bounds what a state `z` adds to that output in every model.
    """

    def __init__(self, count: int, size: int) -> None:
        import cvxpy as cp  # Takes a second to import, and the control loop never needs it.

        self._W = cp.Variable((size, size), symmetric=True)
        self._forms = [cp.Parameter((size, size), symmetric=True) for _ in range(count)]
        self._problem = cp.Problem(cp.Minimize(cp.trace(self._W)), [self._W >> form for form in self._forms])

    def solve(self, forms: Array) -> Array | None:
        """Return `W` to about three digits, or None if the solver gives none."""
        mean = forms.mean(axis=0)
        axes = np.linalg.cholesky(mean + 1e-5 * np.trace(mean) * np.eye(len(mean)))
        whiten = np.linalg.inv(axes)
        for parameter, form in zip(self._forms, whiten @ forms @ whiten.T, strict=True):
            parameter.value = (form + form.T) / 2
        W = run(self._problem, self._W, tol_gap_rel=1e-3, tol_feas=1e-4)
        return None if W is None else axes @ W @ axes.T
