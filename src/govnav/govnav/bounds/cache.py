"""SDP banks, and the answers to other slow problems, kept on disk by their inputs."""

from __future__ import annotations

import hashlib
import io
import logging
import os
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar, overload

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
from govnav.geometry import Array

_FORMAT = 1
_log = logging.getLogger(__name__)

Answer_co = TypeVar("Answer_co", covariant=True)


class Problem(Protocol[Answer_co]):
    """Something that is slow to solve, and whose answer is quick to verify."""

    @property
    def key(self) -> str:
        """All that the answer depends on."""

    def solve(self) -> tuple[dict[str, Array], bool]:
        """Return an answer's arrays, and whether it is worth keeping, which it is not if the solver failed."""

    def verify(self, arrays: dict[str, Array]) -> Answer_co:
        """Return the answer that these arrays make, or raise `InputError`."""


@overload
def sdp_bank(system: LinearSystem) -> Bank: ...
@overload
def sdp_bank(system: Problem[Answer_co]) -> Answer_co: ...
def sdp_bank(system: LinearSystem | Problem[Answer_co]) -> Bank | Answer_co:
    """Return what a governor's `on_bank` takes for one of its `systems`.

    For a `LinearSystem` that is a bank of Theorem 1's certificates, nowhere worse than `lyapunov_bank(system)`.

    The first call for a system takes seconds. Its answer is kept in the folder `GOVNAV_CACHE`, or else in the user's
    cache folder, and verified again whenever it is read. Systems that differ only in the size of `B` share a file.
    If the solver fails, a warning is logged, nothing is kept, and Lyapunov certificates stand in for what is missing.
    """
    if not isinstance(system, LinearSystem):
        return _cached(system)
    size = float(np.abs(system.B).max()) or 1.0
    bank = _cached(_BankProblem(LinearSystem(system.A, system.B / size, system.C, system.S)))
    return Bank(system, [Certificate(each.P / size**2, each.alpha) for each in bank.certificates])


def _cached(problem: Problem[Answer_co]) -> Answer_co:
    folder = os.environ.get("GOVNAV_CACHE") or platformdirs.user_cache_path("govnav")
    path = Path(folder).expanduser() / "banks" / f"{hashlib.sha256(problem.key.encode()).hexdigest()[:32]}.npz"
    if (stored := _read(path, problem)) is not None:
        return stored
    arrays, is_complete = problem.solve()
    if is_complete:
        archive = io.BytesIO()
        np.savez(archive, format=_FORMAT, **arrays)  # type: ignore[arg-type]
        try:
            write_atomically(path, archive.getvalue())
        except InputError as error:
            _log.warning("the bank cannot be cached (%s); set GOVNAV_CACHE to a folder that can be written", error)
    return problem.verify(arrays)


def _read(path: Path, problem: Problem[Answer_co]) -> Answer_co | None:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
            if stored["format"] == _FORMAT:
                return problem.verify(dict(stored))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except Exception:  # A damaged archive can raise nearly anything, and the answer is always to solve again.
        pass
    _log.warning("the cached bank %s is damaged, so it is solved again", path)
    return None


class _BankProblem(NamedTuple):
    system: LinearSystem

    @property
    def key(self) -> str:
        system = self.system
        return repr([_FORMAT, *(matrix.tolist() for matrix in (system.A, system.B, system.C, system.S))])

    def solve(self) -> tuple[dict[str, Array], bool]:
        try:
            program = Program(self.system)
        except (ImportError, np.linalg.LinAlgError) as error:
            _log.warning("the SDP cannot be set up (%s), so Lyapunov certificates are used", error)
            bank, failed = lyapunov_bank(self.system), True
        else:
            bank = grow_bank(program)
            if failed := program.failures > program.solves / 2:
                text = "the SDP solver failed %d times of %d, so Lyapunov certificates are used"
                _log.warning(text, program.failures, program.solves)
        return {"P": bank.P, "alpha": bank.alpha}, not failed

    def verify(self, arrays: dict[str, Array]) -> Bank:
        P, alpha = arrays["P"], arrays["alpha"]
        bank = Bank(self.system, map(Certificate, P, alpha))
        if len(bank) != len(P) or not verify_all(self.system, P, alpha).all():
            raise InputError("not all of the certificates hold for this system")
        return bank
