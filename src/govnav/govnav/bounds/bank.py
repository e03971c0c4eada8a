"""Banks of certificates, which give a bound for any state without a solver."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from govnav.bounds.certificate import Certificate, gains, repair, verify_all, well_formed
from govnav.bounds.system import LinearSystem
from govnav.errors import InputError
from govnav.geometry import Array

MAX_CERTIFICATES = 4096
"""The most certificates that a bank may hold."""


def _least(P: Array, gain: Array, z: Array) -> tuple[float, int]:
    least, index = np.inf, 0
    for k in range(len(gain)):
        if gain[k] >= least:  # Gains ascend, and no certificate gives less than its gain.
            break
        level = 0.0
        for i in range(len(z)):
            row = 0.5 * P[k, i, i] * z[i]
            for j in range(i):
                row += P[k, i, j] * z[j]
            level += 2.0 * row * z[i]
        if np.isfinite(level):
            bound = gain[k] * max(level, 1.0)
            if bound < least:
                least, index = bound, k
    return least, index


@cache
def _compiled() -> Callable[[Array, Array, Array], tuple[float, int]]:
    """A process that only serves banks never needs numba, which would double its memory."""
    from govnav.compiled import kernel

    return kernel(_least)


class Bank:
    """Verified certificates for one system. Each holds for every state, so the least of their bounds does too.

    A certificate that fails its check is repaired, or dropped if it cannot be.

    Attributes:
        system: the system that the certificates were verified for.
        P: the matrices, shaped (count, states, states), in order of ascending gain.
        alpha: their rates.
        gain: `lambda_max(S^½ C P⁻¹ Cᵀ S^½)` of each. The first is the bound at rest.

    Raises:
        InputError: if no certificate is left, or there are more than `MAX_CERTIFICATES`.
    """

    def __init__(self, system: LinearSystem, certificates: Iterable[Certificate]) -> None:
        offered = list(certificates)
        if len(offered) > MAX_CERTIFICATES:
            raise InputError(f"a bank holds at most {MAX_CERTIFICATES} certificates, not {len(offered)}")
        offered = [certificate for certificate in offered if well_formed(system, certificate)]
        valid = verify_all(system, *_stack(system, offered))
        checked = [each if good else repair(system, each) for each, good in zip(offered, valid, strict=True)]
        P, alpha = _stack(system, [certificate for certificate in checked if certificate is not None])
        if not len(P):
            raise InputError("none of the certificates holds for this system")
        gain = gains(system, P)
        order = np.argsort(gain, kind="stable")
        self.system, self.P, self.alpha, self.gain = system, P[order], alpha[order], gain[order]
        self._shape = (len(system.A),)

    def __len__(self) -> int:
        return len(self.gain)

    @property
    def certificates(self) -> tuple[Certificate, ...]:
        """The certificates, in order of ascending gain."""
        return tuple(Certificate(P, float(alpha)) for P, alpha in zip(self.P, self.alpha, strict=True))

    def bound(self, z: ArrayLike) -> float:
        """Return a bound on `|y|²_S` for all later time from state `z`. It is infinite if `z` is not finite."""
        return self.best(z)[0]

    def best(self, z: ArrayLike) -> tuple[float, int]:
        """Return `bound(z)`, and the index of the certificate that gives it."""
        state = np.ascontiguousarray(z, dtype=np.float64)
        if state.shape != self._shape:
            raise InputError(f"the state must be {self._shape[0]} numbers, but has shape {state.shape}")
        return _compiled()(self.P, self.gain, state)


def _stack(system: LinearSystem, certificates: list[Certificate]) -> tuple[Array, Array]:
    P = np.array([certificate.P for certificate in certificates], dtype=float).reshape(-1, *system.A.shape)
    return P, np.array([certificate.alpha for certificate in certificates], dtype=float)
