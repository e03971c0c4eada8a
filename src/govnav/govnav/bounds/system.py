"""The linear error system whose output is bounded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from govnav.errors import InputError
from govnav.geometry import Array

MAX_SIZE = 24
"""The most states, disturbances or outputs that a system may have."""

_MAX_ENTRY = 1e30
"""Keeps the products of several entries, which every bound forms, within floating point."""


def _numbers(name: str, value: ArrayLike) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError
        if max(array.shape, default=0) <= MAX_SIZE:
            array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if max(array.shape, default=0) > MAX_SIZE:
        raise InputError(f"{name} has shape {array.shape}, but the limit is {MAX_SIZE} rows and columns")
    if not (np.abs(array) <= _MAX_ENTRY).all():
        raise InputError(f"{name} must hold finite numbers, none larger than {_MAX_ENTRY:g}")
    return array


@dataclass(frozen=True, eq=False, init=False)
class LinearSystem:
    """`z' = A z + B w`, `y = C z`, with `|w| <= 1` at all times and the output measured as `|y|²_S = yᵀ S y`.

    A flat `B` is one column, a flat `C` is one row, and `S` defaults to the identity. The matrices are copied and
    read-only. Systems with equal matrices are equal.

    Raises:
        InputError: if the shapes disagree or exceed `MAX_SIZE`, `A` is not stable, or `S` is not positive definite.
    """

    A: Array
    B: Array
    C: Array
    S: Array

    def __init__(self, A: ArrayLike, B: ArrayLike, C: ArrayLike, S: ArrayLike | None = None) -> None:
        a, b, c = np.atleast_2d(_numbers("A", A)), _numbers("B", B), np.atleast_2d(_numbers("C", C))
        b = b.reshape(-1, 1) if b.ndim < 2 else b
        s = np.eye(len(c)) if S is None else np.atleast_2d(_numbers("S", S))
        if a.ndim != 2 or a.shape[0] != a.shape[1] or not a.size:
            raise InputError(f"A must be square and not empty, but has shape {a.shape}")
        if b.ndim != 2 or len(b) != len(a) or not b.size:
            raise InputError(f"B must have {len(a)} rows, as A has, and a column or more, but has shape {b.shape}")
        if c.ndim != 2 or c.shape[1] != len(a) or not c.size:
            raise InputError(f"C must have {len(a)} columns, as A has, and a row or more, but has shape {c.shape}")
        if s.shape != (len(c), len(c)):
            raise InputError(f"S must have shape {(len(c), len(c))}, one row per output, but has shape {s.shape}")
        if np.abs(s - s.T).max() > 1e-9 * np.abs(s).max() or np.linalg.eigvalsh(s)[0] <= 0:
            raise InputError("the metric S must be symmetric and positive definite")
        for name, matrix in zip("ABCS", (a, b, c, (s + s.T) / 2), strict=True):
            matrix.flags.writeable = False
            object.__setattr__(self, name, matrix)
        if self.max_alpha <= 1e-12 * np.abs(self.poles).max():
            worst = self.poles[self.poles.real.argmax()]
            raise InputError(f"A is unstable, or too nearly so: it has the pole {worst:.4g}")

    @classmethod
    def chain(cls, poles: Sequence[complex], disturbance: float, metric: Sequence[float] = (1.0,)) -> LinearSystem:
        """Return the paper's closed loop: one chain of integrators with these poles for each entry of `metric`.

        The state holds all positions, then all velocities, and so on. The outputs are the positions, `S` is
        `diag(metric)`, and a disturbance of norm at most `disturbance` enters the last derivatives.
        """
        axes, order = len(metric), len(poles)
        if not 0 < axes * order <= MAX_SIZE:
            raise InputError(f"{order} poles on {axes} axes make {axes * order} states; the limit is 1 to {MAX_SIZE}")
        if not 0 <= disturbance <= _MAX_ENTRY:
            raise InputError(f"the disturbance must be a finite number and not negative, not {disturbance:g}")
        for pole in map(complex, poles):
            if not (pole.real < 0 and abs(pole) <= _MAX_ENTRY):
                shown = f"{pole:g}" if pole.imag else f"{pole.real:g}"
                raise InputError(f"unstable pole {shown}: every pole must be finite, with a negative real part")
        coefficients = np.poly(np.asarray(poles))
        if np.iscomplexobj(coefficients):
            raise InputError("complex poles must come in conjugate pairs, such as -1+1j,-1-1j")
        closed, unit, eye = np.eye(order, k=1), np.eye(order), np.eye(axes)
        closed[-1] = -coefficients[:0:-1]
        return cls(
            np.kron(closed, eye), disturbance * np.kron(unit[:, -1:], eye), np.kron(unit[:1], eye), np.diag(metric)
        )

    @cached_property
    def poles(self) -> np.ndarray:
        """The eigenvalues of `A`."""
        return np.linalg.eigvals(self.A)

    @property
    def max_alpha(self) -> float:
        """The paper's `alpha-bar`: twice the slowest rate of decay. Every certificate's alpha is at most this."""
        return float(-2 * self.poles.real.max())

    @cached_property
    def output(self) -> Array:
        """`S^½ C`, so that `|y|_S = |output @ z|`."""
        values, vectors = np.linalg.eigh(self.S)
        return np.asarray((vectors * np.sqrt(values)) @ vectors.T @ self.C)

    def state(self, z: ArrayLike) -> Array:
        """Return `z` as an array, or raise `InputError` if it is not a state of this system."""
        state = np.atleast_1d(_numbers("the state", z))
        if state.shape != (len(self.A),):
            raise InputError(f"the state must be {len(self.A)} numbers, not {'x'.join(map(str, state.shape))}")
        return state

    def _key(self) -> tuple[object, ...]:
        return tuple((matrix.shape, (matrix + 0.0).tobytes()) for matrix in (self.A, self.B, self.C, self.S))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearSystem) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())
