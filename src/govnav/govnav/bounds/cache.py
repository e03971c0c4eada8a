"""SDP banks, kept on disk by their inputs."""

from __future__ import annotations

import hashlib
import io
import logging
import os
from pathlib import Path

import numpy as np
import platformdirs

from govnav.bounds.bank import Bank
from govnav.bounds.certificate import Certificate, verify_all
from govnav.bounds.growth import grow_bank
from govnav.bounds.lyapunov import lyapunov_bank
from govnav.bounds.sdp import Program
from govnav.bounds.system import LinearSystem
from govnav.errors import InputError
from govnav.files import write_atomically

_FORMAT = 1
_log = logging.getLogger(__name__)


def sdp_bank(system: LinearSystem) -> Bank:
    """Return a bank of Theorem 1's certificates that is nowhere worse than `lyapunov_bank(system)`.

    The first call for a system takes seconds. Its bank is kept in the folder `GOVNAV_CACHE`, or else in the user's
    cache folder, and verified again whenever it is read. Systems that differ only in the size of `B` share a file.
    If the solver fails, a warning is logged, nothing is kept, and Lyapunov certificates stand in for what is missing.
    """
    size = float(np.abs(system.B).max()) or 1.0
    unit = LinearSystem(system.A, system.B / size, system.C, system.S)
    path = _path(unit)
    bank = _read(path, unit) or _solve(path, unit)
    return Bank(system, [Certificate(each.P / size**2, each.alpha) for each in bank.certificates])


def _path(system: LinearSystem) -> Path:
    inputs = repr([_FORMAT, *(matrix.tolist() for matrix in (system.A, system.B, system.C, system.S))])
    folder = os.environ.get("GOVNAV_CACHE") or platformdirs.user_cache_path("govnav")
    return Path(folder).expanduser() / "banks" / f"{hashlib.sha256(inputs.encode()).hexdigest()[:32]}.npz"


def _read(path: Path, system: LinearSystem) -> Bank | None:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
            P, alpha = stored["P"], stored["alpha"]
            if stored["format"] == _FORMAT:
                bank = Bank(system, map(Certificate, P, alpha))
                if len(bank) == len(P) and verify_all(system, P, alpha).all():
                    return bank
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception:  # A damaged archive can raise nearly anything, and the answer is always to solve again.
        pass
    _log.warning("the cached bank %s is damaged, so it is solved again", path)
    return None


def _solve(path: Path, system: LinearSystem) -> Bank:
    try:
        program = Program(system)
    except (ImportError, np.linalg.LinAlgError) as error:
        _log.warning("the SDP cannot be set up (%s), so Lyapunov certificates are used", error)
        return lyapunov_bank(system)
    bank = grow_bank(program)
    if program.failures > program.solves / 2:
        _log.warning(
            "the SDP solver failed %d times of %d, so Lyapunov certificates are used", program.failures, program.solves
        )
        return bank
    archive = io.BytesIO()
    np.savez(archive, format=_FORMAT, P=bank.P, alpha=bank.alpha)
    try:
        write_atomically(path, archive.getvalue())
    except InputError as error:
        _log.warning("the bank cannot be cached (%s); set GOVNAV_CACHE to a folder that can be written", error)
    return bank
