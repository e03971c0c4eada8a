"""The paper's reference governor, for any robot that feedback linearization has made into chains of integrators."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from govnav.bounds import Bank
from govnav.errors import InputError
from govnav.geometry import Array

Distance = Callable[[Array, Array], float]
"""Given a point `g` and a metric `S`, returns `d_S(g, O)`, the distance to the obstacles, or anything less."""

_SHARES = (1.0, 0.5, 0.25, 0.05)
"""The parts of a step that are tried in turn."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """The safety condition at `g`, measured in `metric`: the bank's `S`, turned to the rows of `axes`.

    `bound` and `clearance` are squared: the paper's `delta` and `d²_S(g, O)`. `energy` is what separates them, less
    epsilon, and the local safe zone is the set of points within its square root of `g`.
    """

    g: Array
    axes: Array
    metric: Array
    bound: float
    clearance: float
    energy: float


class ReferenceGovernor:
    """Moves `g` towards the local projected goal by `g' = -gain (g - goal)`, while the bound stays clear of obstacles.

    The robot's state lists its outputs, then their first derivatives, and so on, as in `LinearSystem.chain`.
    With `follow`, the first axis of the bank's metric turns to point from the robot to `g`. The bank's system must then
    have two axes and be the same in every direction.

    Raises:
        InputError: if the start or the system does not fit, or `gain` (1/s) or `epsilon` is not positive.
    """

    def __init__(self, bank: Bank, start: ArrayLike, gain: float, epsilon: float, follow: bool = False) -> None:
        system = bank.system
        self.bank, self.gain, self.epsilon, self._follow = bank, gain, epsilon, follow
        self.g = np.array(start, dtype=float)
        self.goal = self.g
        self.axes = np.eye(len(system.C))
        if self.g.shape != (len(system.C),) or not np.isfinite(self.g).all():
            raise InputError(f"the governor's start must be {len(system.C)} finite numbers, one per output")
        if len(system.A) % len(system.C) or not np.array_equal(system.C, np.eye(*system.C.shape)):
            raise InputError("the system's state must list its outputs, then their derivatives, order by order")
        if not (gain > 0 and epsilon > 0):
            raise InputError("the governor's gain and epsilon must be positive")
        if follow and not (len(system.C) == 2 and _turns_freely(system.A) and _turns_freely(system.B @ system.B.T)):
            raise InputError("a metric can follow the motion only if the system is the same in all planar directions")

    def assess(self, z: Array, g: Array, axes: Array, distance: Distance) -> Assessment:
        """Return the safety condition for a robot in state `z` that is regulated to `g`."""
        error = np.array(z, dtype=float).reshape(-1, len(g))
        error[0] -= g
        metric = axes.T @ self.bank.system.S @ axes
        bound, clearance = self.bank.bound((error @ axes.T).ravel()), distance(g, metric) ** 2
        return Assessment(g, axes, metric, bound, clearance, clearance - bound - self.epsilon)

    def step(self, z: Array, path: Array, distance: Distance, period: float) -> Assessment:
        """Advance by `period` seconds along `path`, given as rows of points, and return the condition at the new `g`.

        The paper's proof is in continuous time. Here a new metric is taken, and a step made, only if the condition
        holds afterwards; a step is shortened until it does.
        """
        now = self.assess(z, self.g, self._turned(z), distance)
        if not now.energy >= 0 and now.axes is not self.axes:
            now = self.assess(z, self.g, self.axes, distance)
        self.axes, self.goal = now.axes, projected_goal(path, now)
        stride = -math.expm1(-self.gain * period) * (self.goal - self.g)
        for share in _SHARES if stride.any() else ():
            moved = self.assess(z, self.g + share * stride, self.axes, distance)
            if moved.energy >= 0:
                self.g = moved.g
                return moved
        return now

    def _turned(self, z: Array) -> Array:
        if not self._follow:
            return self.axes
        x, y = self.g - z[:2]
        if not x * x + y * y > self.bank.gain[0] / 4:  # Any nearer, and the disturbance decides the direction.
            return self.axes
        return np.array([[x, y], [-y, x]]) / math.hypot(x, y)


def projected_goal(path: Array, zone: Assessment) -> Array:
    """Return the furthest point along a polyline that is in the local safe zone, or `g` if there is none."""
    if not (zone.energy > 0 and len(path)):
        return zone.g
    offsets = path - zone.g
    excess = np.sum(offsets @ zone.metric * offsets, axis=1) - zone.energy
    if excess[-1] <= 0:
        return np.array(path[-1], dtype=float)
    # Segment i is in the zone where a t² + 2 b t + excess[i] <= 0, and leaves it at the larger root.
    steps = np.diff(path, axis=0)
    weighted = steps @ zone.metric
    a, b = np.sum(weighted * steps, axis=1), np.sum(weighted * offsets[:-1], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        leaves = (np.sqrt(b * b - a * excess[:-1]) - b) / a
    crossings = np.flatnonzero((leaves >= 0) & (leaves <= 1 + 1e-9))
    if not len(crossings):
        return zone.g
    return np.asarray(path[crossings[-1]] + leaves[crossings[-1]] * steps[crossings[-1]])


def _turns_freely(matrix: Array) -> bool:
    quarter = np.kron(np.eye(len(matrix) // 2), [[0.0, -1.0], [1.0, 0.0]])
    return bool(np.abs(quarter @ matrix - matrix @ quarter).max() <= 1e-12 * np.abs(matrix).max())
