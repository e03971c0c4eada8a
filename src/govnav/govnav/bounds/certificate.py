"""Certificates: invariant ellipsoids (Lemma 1), how they are checked, and how a near miss is repaired."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from govnav.bounds.system import LinearSystem
from govnav.geometry import Array

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim that `[[AᵀP + PA + alpha P, PB], [BᵀP, -alpha I]] <= 0`, with `P > 0` and `alpha > 0`.

    If it is true, `zᵀPz` never rises while it is above 1, so `|y|²_S <= gain * max(zᵀPz, 1)` from any state `z` on.
    """

    P: Array
    alpha: float


def well_formed(system: LinearSystem, certificate: Certificate) -> bool:
    """Return whether the certificate has the right shape, finite numbers, a positive diagonal and a usable alpha."""
    P = np.asarray(certificate.P)
    return bool(
        P.shape == system.A.shape
        and 0 < certificate.alpha <= system.max_alpha
        and np.abs(P).max() < 1e100
        and P.diagonal().min() > 1e-100
    )


def verify_all(system: LinearSystem, P: Array, alpha: Array) -> NDArray[np.bool_]:
    """Return which of a stack of well-formed certificates hold, by more than this check's own rounding error."""
    A, B = system.A, system.B
    rate = alpha[:, None, None]
    scale = 1 / np.sqrt(P.diagonal(axis1=1, axis2=2))
    scale = scale[:, :, None] * scale[:, None, :]

    def schur_complement(P: Array, A: Array, B: Array) -> Array:
        PA, PB = P @ A, P @ B
        return np.asarray((PA + PA.swapaxes(1, 2) + rate * P + PB @ PB.swapaxes(1, 2) / rate) * scale)

    rounding = 2 * (len(A) + B.shape[1] + 4) * _EPS
    with np.errstate(over="ignore", invalid="ignore"):
        doubt = rounding * np.linalg.norm(schur_complement(np.abs(P), np.abs(A), np.abs(B)), axis=(1, 2))
        residual = np.where(np.isfinite(doubt)[:, None, None], schur_complement(P, A, B), 1.0)
    symmetric = (P.swapaxes(1, 2) == P).all(axis=(1, 2))
    positive = np.linalg.eigvalsh(P * scale)[:, 0] > rounding * len(A)
    return np.asarray(symmetric & positive & (np.linalg.eigvalsh(residual)[:, -1] <= -doubt))


def verify(system: LinearSystem, certificate: Certificate) -> bool:
    """Return whether the certificate satisfies Lemma 1, by eigenvalues and with no tolerance in its favour."""
    return well_formed(system, certificate) and bool(
        verify_all(system, np.asarray(certificate.P, dtype=float)[None], np.array([certificate.alpha]))[0]
    )


def repair(system: LinearSystem, certificate: Certificate) -> Certificate | None:
    """Return a verified certificate close to this one, or None if there is none.

    Solvers answer on the boundary of the LMI or just outside it. Adding `shift * X` to `P`, where
    `AᵀX + XA + alpha X = -P`, makes `zᵀPz` decay faster by `shift`. Half of that is kept as margin, and the result is
    scaled to the smallest ellipsoid that the disturbance cannot leave.
    """
    if not well_formed(system, certificate):
        return None
    P, alpha = np.asarray(certificate.P, dtype=float), min(certificate.alpha, (1 - 1e-6) * system.max_alpha)
    try:
        # In coordinates where P is the identity, the equations are well conditioned whatever the states' units.
        root = np.linalg.cholesky((P + P.T) / 2)
        A, B, eye = np.linalg.solve(root, system.A.T @ root).T, root.T @ system.B, np.eye(len(P))
        A = A + alpha / 2 * eye
        X = scipy.linalg.solve_continuous_lyapunov(A.T, -eye)
        decay, axes = np.linalg.eigh(-(A + A.T))
        for shift in 4 * max(-decay[0], 0.0) + system.max_alpha * np.logspace(-7, -2, 6):
            shape = eye + shift * X
            push = (axes.T @ shape @ B) / np.sqrt(alpha * (decay + shift / 2))[:, None]
            fixed = root @ shape @ root.T / max(np.linalg.norm(push, 2) ** 2, 1e-12)
            candidate = Certificate((fixed + fixed.T) / 2, alpha)
            if verify(system, candidate):
                return candidate
    except np.linalg.LinAlgError:
        pass
    return None


def gains(system: LinearSystem, P: Array) -> Array:
    """Return `lambda_max(S^½ C P⁻¹ Cᵀ S^½)`, the largest `|y|²_S` on the ellipsoid, for each `P` of a stack."""
    scale = 1 / np.sqrt(P.diagonal(axis1=1, axis2=2))[:, :, None]
    values, vectors = np.linalg.eigh(P * scale * scale.swapaxes(1, 2))
    # Lowering the eigenvalues, and raising the result, makes rounding err towards a larger gain.
    values = values - len(system.A) * _EPS * values[:, -1:]
    half = vectors.swapaxes(1, 2) @ (scale * system.output.T) / np.sqrt(values)[:, :, None]
    return np.asarray((1 + 1e-9) * np.linalg.eigvalsh(half.swapaxes(1, 2) @ half)[:, -1])


def certified_bound(system: LinearSystem, certificate: Certificate | None, z: ArrayLike) -> float:
    """Return the bound on `|y|²_S` that a verified certificate gives from state `z`. None gives infinity."""
    if certificate is None:
        return np.inf
    state = np.asarray(z)
    return float(gains(system, certificate.P[None])[0] * max(state @ certificate.P @ state, 1.0))
