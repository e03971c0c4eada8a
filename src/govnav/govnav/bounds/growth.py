"""The choice of states for which a bank's SDPs are solved."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy

from govnav.bounds.bank import Bank
from govnav.bounds.certificate import gains
from govnav.bounds.lyapunov import lyapunov_bank
from govnav.bounds.sdp import Program
from govnav.bounds.search import AlphaSearch, place_of
from govnav.geometry import Array

_SIZES = (0.6, 80.0)
"""The range of the states' undisturbed peaks, in radii of the bound at rest."""
_WORTH_KEEPING = 1.025
"""A certificate joins the bank if it lowers the squared bound at its own state by this factor."""


def grow_bank(program: Program) -> Bank:
    """Return the Lyapunov bank, grown by SDP certificates for the states at which they help.

    Each of a fixed set of states is solved once, at a guessed alpha. Only if that beats the bank is alpha searched and
    the certificate kept. Small states come first, because their certificates also serve larger states, but not the
    other way round. The choice affects only how tight the bank is, never whether it holds.
    """
    system, start = program.system, lyapunov_bank(program.system)
    at_rest, size = float(start.gain[0]), len(system.A)
    if not at_rest:
        return start
    states = _spread_states(program, at_rest, count=min(10 * size**4, 7200 // size**2))
    certificates = list(start.certificates)
    known = np.array([start.bound(z) for z in states])
    for index, z in enumerate(states):
        search = AlphaSearch(system, z, partial(program.solve, z))
        search.attempt(place_of(system, 0.4 * system.max_alpha * np.sqrt(at_rest / known[index])))
        if search.bound * _WORTH_KEEPING < known[index]:
            search.refine(step=0.7, tolerance=2.0)
            assert search.certificate is not None
            P = search.certificate.P
            known = np.minimum(known, gains(system, P[None]) * np.maximum(np.sum(states @ P * states, axis=1), 1.0))
            certificates.append(search.certificate)
    return Bank(system, certificates)


def _spread_states(program: Program, at_rest: float, count: int) -> Array:
    """Return states of growing size, in turn in directions that the disturbance excites and that the output sees."""
    system = program.system
    times = np.geomspace(0.02 / np.abs(system.poles).max(), 10 / system.max_alpha, 80)
    views = np.array([system.output @ scipy.linalg.expm(system.A * time) @ program.axes for time in (0.0, *times)])
    _, seen, axes = np.linalg.svd(np.concatenate(views), full_matrices=False)
    directions = np.random.default_rng(0).normal(size=(count, len(system.A)))
    directions[::2] /= np.maximum(seen / seen[0], 1e-2)
    directions = directions @ axes
    peaks = np.linalg.norm(views @ directions.T, axis=1).max(axis=0)
    return np.asarray((np.geomspace(*_SIZES, count) * np.sqrt(at_rest) / peaks)[:, None] * directions @ program.axes.T)
