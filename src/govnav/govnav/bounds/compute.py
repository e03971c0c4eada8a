"""The bound for one state, by any of the three methods."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from govnav.bounds.certificate import Certificate, certified_bound
from govnav.bounds.exact import exact_bound
from govnav.bounds.lyapunov import lyapunov_certificate
from govnav.bounds.sdp import Program
from govnav.bounds.system import LinearSystem
from govnav.errors import InputError

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Bound:
    """`|y|²_S <= value` for all later time: the output stays in the ellipsoid `yᵀ (S / value) y <= 1`.

    `method` is the one that answered. `certificate` is verified; the exact bound has none.
    """

    value: float
    method: str
    certificate: Certificate | None


def compute_bound(system: LinearSystem, z: ArrayLike, method: str = "sdp") -> Bound:
    """Return the bound from state `z` by Theorem 1 (`sdp`), Theorem 2 (`lyapunov`) or the worst case (`exact`).

    If the SDP solver fails, a warning is logged and the answer is Theorem 2's, with `method` saying so.

    Raises:
        InputError: if `z` is not a state of the system, or the method is unknown.
    """
    if method not in ("sdp", "lyapunov", "exact"):
        raise InputError(f"the method must be sdp, lyapunov or exact, not {method!r}")
    state = system.state(z)
    if method == "exact":
        return Bound(exact_bound(system, state), method, None)
    best = lyapunov_certificate(system, state)
    if method == "sdp":
        try:
            solved = Program(system, near=state).search(state, best.alpha)
        except (ImportError, np.linalg.LinAlgError):
            solved = None
        if solved is None:
            _log.warning("the SDP solver failed, so the Lyapunov bound is used")
            method = "lyapunov"
        elif certified_bound(system, solved, state) < certified_bound(system, best, state):
            best = solved
    return Bound(certified_bound(system, best, state), method, best)
