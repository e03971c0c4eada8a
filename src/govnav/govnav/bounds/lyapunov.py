"""Theorem 2: certificates from Lyapunov equations."""

from __future__ import annotations

from functools import lru_cache, partial

import numpy as np
import scipy

from govnav.bounds.bank import Bank
from govnav.bounds.certificate import Certificate, repair
from govnav.bounds.search import AlphaSearch, alpha_at
from govnav.bounds.system import LinearSystem
from govnav.errors import InputError
from govnav.geometry import Array


def reachable_shape(system: LinearSystem, alpha: float, blur: float) -> Array:
    """Return the `Q` that solves `AQ + QAᵀ + alpha Q + BBᵀ / alpha = 0`.

    `blur` adds that share of the disturbance in every direction, which makes `Q` invertible even if the disturbance
    cannot reach every state.
    """
    A, (scale, _) = scipy.linalg.matrix_balance(system.A, permute=False, separate=True)
    B, eye = system.B / scale[:, None], np.eye(len(A))
    noise = B @ B.T + blur * (np.sum(B * B) or 1.0) * eye
    Q = scipy.linalg.solve_continuous_lyapunov(A + alpha / 2 * eye, -noise / alpha)
    return np.asarray((Q + Q.T) / 2 * np.outer(scale, scale))


def _certificate_at(system: LinearSystem, alpha: float) -> Certificate | None:
    for blur in (0.0, 1e-9, 1e-6, 1e-3):
        try:
            root = np.linalg.inv(np.linalg.cholesky(reachable_shape(system, alpha, blur)))
        except np.linalg.LinAlgError:
            continue
        if certificate := repair(system, Certificate(root.T @ root, alpha)):
            return certificate
    return None


def lyapunov_certificate(system: LinearSystem, z: Array) -> Certificate:
    """Return the certificate `P = Q_alpha⁻¹` whose alpha gives the least bound from state `z`."""
    search = AlphaSearch(system, z, partial(_certificate_at, system))
    for place in range(-20, 7, 2):
        search.attempt(place)
    search.refine(step=1.0, tolerance=1e-3)
    if search.certificate is None:
        raise InputError("the system is too badly conditioned for any certificate to be verified; rescale its states")
    return search.certificate


@lru_cache(maxsize=64)
def lyapunov_bank(system: LinearSystem) -> Bank:
    """Return Theorem 2's certificates for a range of alphas, the best one at rest among them."""
    places = np.concatenate([np.arange(-18.0, -6.0, 1.0), np.arange(-6.0, 3.1, 0.25)])
    swept = (_certificate_at(system, alpha_at(system, place)) for place in places)
    return Bank(system, [lyapunov_certificate(system, np.zeros(len(system.A))), *filter(None, swept)])
