"""Bounds on the peak output of a stable linear system under a bounded disturbance.

For `z' = A z + B w`, `y = C z` and `|w| <= 1`, every bound is on `|y|²_S = yᵀ S y` for all later time. Lemma 1 and
Theorems 1 and 2 are those of Li, Duong and Atanasov, "Safe Robot Navigation in Cluttered Environments using Invariant
Ellipsoids and a Reference Governor".
"""

from govnav.bounds.bank import MAX_CERTIFICATES, Bank
from govnav.bounds.cache import sdp_bank
from govnav.bounds.certificate import Certificate, verify
from govnav.bounds.compute import Bound, compute_bound
from govnav.bounds.exact import WorstCase, exact_bound, worst_case
from govnav.bounds.lyapunov import lyapunov_bank
from govnav.bounds.system import MAX_SIZE, LinearSystem

__all__ = [
    "MAX_CERTIFICATES",
    "MAX_SIZE",
    "Bank",
    "Bound",
    "Certificate",
    "LinearSystem",
    "WorstCase",
    "compute_bound",
    "exact_bound",
    "lyapunov_bank",
    "sdp_bank",
    "verify",
    "worst_case",
]
