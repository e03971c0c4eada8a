"""Feedback linearization of `x' = f(x) + G(x) u`, `y = h(x)`, derived symbolically (Propositions 1 and 2).

Needs sympy, which the `symbolic` extra installs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from govnav.errors import GovnavError, InputError
from govnav.geometry import Array

try:
    import sympy
except ImportError as error:
    raise ImportError("govnav.symbolic needs sympy: install govnav with its `symbolic` extra") from error

__all__ = ["Linearization", "NotLinearizable", "linearize"]


class NotLinearizable(GovnavError):
    """Static feedback cannot make the system into chains of integrators with these outputs. The text says why."""


@dataclass(frozen=True)
class Linearization:
    """Output `i`, differentiated `relative_degree[i]` times, is row `i` of `M(x) u + n(x)`.

    `coordinates` is `z = Phi(x)`: each output in turn, followed by its lower derivatives. It is a change of
    coordinates, and `u = M⁻¹ (v - n)` makes the system linear, wherever `determinant` (of `M`) is not zero.
    """

    states: tuple[sympy.Symbol, ...]
    relative_degree: tuple[int, ...]
    coordinates: sympy.Matrix
    M: sympy.Matrix
    n: sympy.Matrix
    determinant: sympy.Expr

    def numeric(self) -> Callable[[Sequence[float] | Array], tuple[Array, Array, Array]]:
        """Return a function from the state to `(z, M, n)`.

        Its `z` holds all outputs, then all first derivatives, and so on: the order that `LinearSystem.chain` uses.

        Raises:
            InputError: if the system has symbols other than its states.
        """
        orders = [order for degree in self.relative_degree for order in range(degree)]
        parts = [self.coordinates[np.argsort(orders, kind="stable").tolist(), :], self.M, self.n]
        if unknown := set().union(*(part.free_symbols for part in parts)) - set(self.states):
            raise InputError(f"put numbers in the place of {', '.join(sorted(map(str, unknown)))} before linearizing")
        function = sympy.lambdify([self.states], parts, "numpy", cse=True)

        def evaluate(x: Sequence[float] | Array) -> tuple[Array, Array, Array]:
            z, M, n = (np.asarray(part, dtype=float) for part in function(x))
            return z.ravel(), M, n.ravel()

        return evaluate


def linearize(states: Sequence[sympy.Symbol], f: Any, G: Any, h: Any) -> Linearization:
    """Return the linearization of a system with as many outputs as inputs. `f`, `G` and `h` are matrices or lists.

    Raises:
        InputError: if the shapes disagree.
        NotLinearizable: if an output never meets an input, the decoupling matrix is singular everywhere, or the
            relative degrees do not add up to the number of states.
    """
    x = tuple(states)
    if not x or len(set(x)) < len(x) or not all(isinstance(state, sympy.Symbol) for state in x):
        raise InputError("the states must be distinct sympy symbols")
    try:
        # As fractions, decimal constants cancel exactly, so that a rounding error is not taken for an input's effect.
        f, G, h = (sympy.Matrix(part) for part in (f, G, h))
        f, G, h = (part.xreplace({n: sympy.Rational(str(n)) for n in part.atoms(sympy.Float)}) for part in (f, G, h))
    except (TypeError, ValueError) as error:
        raise InputError(f"f, G and h must be matrices or lists of expressions: {error}") from None
    if f.shape != (len(x), 1) or G.rows != len(x) or not G.cols:
        raise InputError(f"f and G need one row for each of the {len(x)} states, but have shapes {f.shape}, {G.shape}")
    if h.shape != (G.cols, 1):
        raise InputError(f"h needs one output for each of the {G.cols} inputs, but has shape {h.shape}")

    chains, rows, n = zip(*(_differentiate(output, x, f, G) for output in h), strict=True)
    degrees, M = tuple(map(len, chains)), sympy.Matrix.vstack(*rows)
    determinant = sympy.simplify(M.det())
    if _vanishes(determinant):
        raise NotLinearizable(
            f"the decoupling matrix {M.tolist()} is singular everywhere; "
            "making an input a state, with its rate as the new input, may help"
        )
    if sum(degrees) != len(x):
        raise NotLinearizable(
            f"the relative degrees {degrees} add up to {sum(degrees)} of {len(x)} states, "
            "so the outputs leave internal dynamics that feedback does not control"
        )
    coordinates = sympy.Matrix([term for chain in chains for term in chain])
    return Linearization(x, degrees, coordinates, M, sympy.Matrix(n), determinant)


def _differentiate(
    output: sympy.Expr, x: tuple[sympy.Symbol, ...], f: sympy.Matrix, G: sympy.Matrix
) -> tuple[list[sympy.Expr], sympy.Matrix, sympy.Expr]:
    """Return the output's Lie derivatives along `f` up to the last without an input, and its rows of `M` and `n`."""
    chain = [output]
    for _ in x:
        gradient = sympy.Matrix([chain[-1]]).jacobian(x)
        row, derivative = sympy.simplify(gradient * G), sympy.simplify((gradient * f)[0])
        if not all(map(_vanishes, row)):
            return chain, row, derivative
        chain.append(derivative)
    raise NotLinearizable(f"no input reaches the output {output}, however often it is differentiated")


def _vanishes(expression: sympy.Expr) -> bool:
    return bool(expression == 0 or expression.equals(0))
