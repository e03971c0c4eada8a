"""One step of a funnel of invariant ellipsoids: Theorem 2 of the paper, with time in it.

An ellipsoid of centre `m` and shape `Q` holds the states `m + Q^½ u` with `|u| ≤ 1`. Let `z` be in it, and let

    z⁺ = F z + f + Σ bᵢ dᵢ,    |dᵢ| ≤ 1

By the Cauchy-Schwarz inequality, for any positive numbers `sₖ`, `z⁺` is in the ellipsoid with

    m⁺ = F m + f,    Q⁺ = (Σ sₖ) Σ Qₖ / sₖ,    Q₀ = F Q Fᵀ,    Qᵢ = bᵢ bᵢᵀ

Here `sₖ = √trace(W Qₖ)`, which gives the least `trace(W Q⁺)`. A poor weight `W` widens a funnel, but cannot break it.

Funnels are kept in a bank, with one for each weight and each model. The last axis of every array runs over the bank,
model by model and then weight by weight, so that the processor works on several at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.compiled import kernel, leaf
from govnav.geometry import Array

TINY = 1e-12


class Bank(NamedTuple):
    """The `centres` and `shapes` of the funnels of so many `models`, and the step's `F`, `f` and `bᵢ` for each."""

    models: int
    centres: Array
    shapes: Array
    transition: Array
    forcing: Array
    pushes: Array
    scratch: Array


@kernel
def empty_bank(states: int, pushes: int, models: int, weights: int) -> Bank:
    """Return a bank whose every ellipsoid is the origin."""
    count = models * weights
    return Bank(
        models,
        np.zeros((states, count)),
        np.zeros((states, states, count)),
        np.zeros((states, states, count)),
        np.zeros((states, count)),
        np.zeros((pushes, states, count)),
        np.zeros((states + 1, states, count)),
    )


@leaf
def _is_zero(values: Array) -> bool:
    for value in values:  # noqa: SIM110
        if value != 0:
            return False
    return True


@leaf
def _multiply(matrix: Array, other: Array, product: Array) -> None:
    """Write `(matrix @ other).T` for each funnel. Most of a transition is zero."""
    size, count = len(matrix), matrix.shape[2]
    for row in range(size):
        for column in range(size):
            for funnel in range(count):
                product[column, row, funnel] = 0.0
        for inner in range(size):
            for column in range(0 if _is_zero(matrix[row, inner]) else size):
                for funnel in range(count):
                    product[column, row, funnel] += matrix[row, inner, funnel] * other[inner, column, funnel]


@leaf
def _move_centres(bank: Bank) -> None:
    centres, transition, moved = bank.centres, bank.transition, bank.scratch[0]
    size, count = centres.shape
    for row in range(size):
        for funnel in range(count):
            moved[row, funnel] = bank.forcing[row, funnel]
        for inner in range(size):
            for funnel in range(count):
                moved[row, funnel] += transition[row, inner, funnel] * centres[inner, funnel]
    for row in range(size):
        for funnel in range(count):
            centres[row, funnel] = moved[row, funnel]


@leaf
def _choose_shares(bank: Bank, weights: Array, shares: Array) -> None:
    """Write `(Σ sₖ) / sₖ` for each funnel: a row for each push, and then one for `Q₀`."""
    shapes, pushes, models, last = bank.shapes, bank.pushes, bank.models, len(bank.pushes)
    size, count = bank.centres.shape
    for index in range(last + 1):
        for funnel in range(count):
            shares[index, funnel] = 0.0
        for row in range(size):
            for column in range(size if index == last or not _is_zero(pushes[index, row]) else 0):
                for which in range(len(weights)):
                    weight, first = weights[which, row, column], which * models
                    if index == last:
                        for funnel in range(np.uint64(first), np.uint64(first + models)):
                            shares[index, funnel] += weight * shapes[row, column, funnel]
                    else:
                        for funnel in range(np.uint64(first), np.uint64(first + models)):
                            shares[index, funnel] += weight * pushes[index, row, funnel] * pushes[index, column, funnel]
    for funnel in range(count):
        total = 0.0
        for index in range(last + 1):
            shares[index, funnel] = math.sqrt(max(shares[index, funnel], 0.0)) + TINY
            total += shares[index, funnel]
        for index in range(last + 1):
            shares[index, funnel] = total / shares[index, funnel]


@leaf
def propagate(bank: Bank, weights: Array) -> None:
    """Replace each ellipsoid of a bank by the next."""
    shapes, pushes, shares, (size, count) = bank.shapes, bank.pushes, bank.scratch[-1], bank.centres.shape
    _move_centres(bank)
    _multiply(bank.transition, shapes, bank.scratch)
    _multiply(bank.transition, bank.scratch, shapes)
    _choose_shares(bank, weights, shares)
    for row in range(size):
        for column in range(size):
            for funnel in range(count):
                shapes[row, column, funnel] *= shares[len(pushes), funnel]
        for index in range(len(pushes)):
            for column in range(0 if _is_zero(pushes[index, row]) else size):
                for funnel in range(count):
                    push = pushes[index, row, funnel] * pushes[index, column, funnel]
                    shapes[row, column, funnel] += shares[index, funnel] * push


@leaf
def extent_of(bank: Bank, model: int, one: int, other: int, lever: float, offset: float) -> float:
    """Return the most of `|offset + z[one] + lever · z[other]|` in the narrowest funnel of a model: |cᵀ m| + √(cᵀ Q c).

    A funnel that is not a number is passed over.
    """
    least, shapes = math.inf, bank.shapes
    for funnel in range(model, shapes.shape[2], bank.models):
        squared = shapes[one, one, funnel] + lever * (
            2 * shapes[one, other, funnel] + lever * shapes[other, other, funnel]
        )
        least = squared if squared < least else least
    most = abs(offset + bank.centres[one, model] + lever * bank.centres[other, model]) + math.sqrt(max(least, 0.0))
    return most if most < math.inf else math.inf


@leaf
def extent(bank: Bank, one: int, other: int, lever: float) -> float:
    """Return the most of `|z[one] + lever · z[other]|` over all the models."""
    most = 0.0
    for model in range(bank.models):
        most = max(most, extent_of(bank, model, one, other, lever, 0.0))
    return most


@leaf
def semi_axis(bank: Bank, state: int) -> float:
    """Return the same for one state alone."""
    return extent(bank, state, state, 0.0)
