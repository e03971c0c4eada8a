"""The true worst case, which no sound bound can be below."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from govnav.bounds.system import LinearSystem
from govnav.errors import InputError
from govnav.geometry import Array

_PHASE_STEP = 0.02
"""The most that a step advances any mode that has not yet died away."""
_LIFETIME = 16.0
"""Time constants after which a simple mode counts as dead."""
_BLOCK = 64
_MAX_STEPS = 200_000


@dataclass(frozen=True, eq=False)
class WorstCase:
    """Holding `disturbance[k]` from `times[k]` to `times[k + 1]` brings `|y|²_S` to `peak` at `times[-1]`."""

    peak: float
    times: Array
    disturbance: Array


def worst_case(system: LinearSystem, z: ArrayLike) -> WorstCase:
    """Return the disturbance that drives `|y|²_S` highest from state `z`.

    In direction `u` the peak is `max over t of uᵀ C e^{At} z + integral from 0 to t of |Bᵀ e^{Aᵀs} Cᵀ u| ds`. The
    disturbance is held over short steps, so `peak` is attained, and lies just below the supremum. With several outputs,
    `u` is found by ascent from the best of a fixed set of directions.

    Raises:
        InputError: if `z` is not a state, or a mode is so lightly damped that following it takes too many steps.
    """
    times, free, forced = _responses(system, system.state(z))

    def support(u: Array) -> tuple[float, int]:
        reach = free @ u
        reach[1:] += np.cumsum(np.linalg.norm(u @ forced, axis=1))
        return float(reach.max()), int(reach.argmax())

    def ascend(u: Array) -> WorstCase:
        best = WorstCase(-1.0, times[:1], np.zeros((0, system.B.shape[1])))
        for _ in range(200):
            end = support(u)[1]
            push = u @ forced[:end]
            push /= np.maximum(np.linalg.norm(push, axis=1, keepdims=True), 1e-300)
            y = free[end] + np.einsum("kij,kj->i", forced[:end], push)
            if y @ y <= best.peak * (1 + 1e-8):
                break
            best = WorstCase(float(y @ y), times[end] - times[end::-1], push[::-1])
            u = y / (math.sqrt(y @ y) or 1.0)
        return best

    outputs = len(system.C)
    starts = np.vstack([np.eye(outputs), np.random.default_rng(0).normal(size=(16 * min(outputs - 1, 4), outputs))])
    starts = np.vstack([starts, -starts]) / np.tile(np.linalg.norm(starts, axis=1), 2)[:, None]
    ranked = sorted(starts, key=lambda u: -support(u)[0])
    return max(map(ascend, ranked[:6]), key=lambda case: case.peak)


def exact_bound(system: LinearSystem, z: ArrayLike) -> float:
    """Return the highest `|y|²_S` that any disturbance can bring about from state `z`. See `worst_case`."""
    return worst_case(system, z).peak


def _responses(system: LinearSystem, z: Array) -> tuple[Array, Array, Array]:
    """Return times, the undisturbed output at each, and the output due to an input held for one step that long ago."""
    size, inputs = system.B.shape
    ends = (_LIFETIME + size) / -system.poles.real
    joint = np.block([[system.A, system.B], [np.zeros((inputs, size + inputs))]])
    now, view, steps, views, forced = 0.0, system.output, [0.0], [system.output[None]], []
    for end in np.unique(ends):
        if end <= now:
            continue
        step = _PHASE_STEP / np.abs(system.poles[ends >= end]).max()
        blocks = math.ceil((end - now) / step / _BLOCK)
        if len(steps) + blocks * _BLOCK > _MAX_STEPS:
            raise InputError(f"the system is too lightly damped for the exact bound: it needs over {_MAX_STEPS} steps")
        held = scipy.linalg.expm(joint * step)[:size]
        powers = [np.eye(size)]
        for _ in range(_BLOCK):
            powers.append(powers[-1] @ held[:, :size])
        stacked = np.array(powers)
        for _ in range(blocks):
            block = view @ stacked
            forced.append(block[:-1] @ held[:, size:])
            views.append(block[1:])
            view = block[-1]
        steps += [step] * (blocks * _BLOCK)
        now += step * blocks * _BLOCK
    return np.cumsum(steps), np.concatenate([block @ z for block in views]), np.concatenate(forced)
