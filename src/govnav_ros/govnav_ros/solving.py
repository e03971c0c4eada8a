"""The child process in which `bound_server` solves. It answers the pickled requests on its input, until that ends."""

from __future__ import annotations

import json
import os
import pickle
import sys
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from govnav.bounds import Certificate, LinearSystem, compute_bound, lyapunov_bank, sdp_bank
from govnav.errors import InputError
from govnav.geometry import Array
from govnav.vehicle_file import parse_vehicle
from govnav_msgs.srv import ComputeBound, SolveSchedule


def answer(request: ComputeBound.Request) -> ComputeBound.Response:
    """Return the response to a request. A bad request or a failed solver gives one without `success`."""
    try:
        system = _read_system(request)
        bound, method, certificates = _solve(system, request.z, request.method or ComputeBound.Request.SDP)
    except InputError as error:
        return ComputeBound.Response(message=str(error))
    except Exception as error:  # Solvers raise many kinds, and the next request may be fine.
        return ComputeBound.Response(message=f"the solver failed: {error}")
    return ComputeBound.Response(
        success=True,
        message=method,
        bound=float(bound),
        ellipsoid=array("d", (bound * np.linalg.inv(system.S)).tobytes()),
        alpha=array("d", (each.alpha for each in certificates)),
        p=array("d", np.array([each.P for each in certificates]).tobytes()),
    )


def schedule(request: SolveSchedule.Request) -> SolveSchedule.Response:
    """Return a vehicle's schedule. A bad request or a failed solver gives a response without `success`."""
    try:
        gains, weights = _solve_schedule(request.vehicle, request.gyro)
    except InputError as error:
        return SolveSchedule.Response(message=str(error))
    except Exception as error:  # As for a bound.
        return SolveSchedule.Response(message=f"the solver failed: {error}")
    return SolveSchedule.Response(
        success=True, bands=len(gains), gains=array("d", gains.tobytes()), weights=array("d", weights.tobytes())
    )


@lru_cache(maxsize=4)
def _solve_schedule(vehicle: str, gyro: bool) -> tuple[Array, Array]:
    """A governor asks again while it waits, and the cache on disk may not be writable."""
    from govnav.propose.stop_system import StopSystem  # It needs numba, which a plain bound does without.

    try:
        content = json.loads(vehicle)
    except ValueError as error:
        raise InputError(f"vehicle is not JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError("vehicle must be a JSON object, with the keys of a vehicle file")
    steered = sdp_bank(StopSystem(parse_vehicle(content), gyro)).schedules.steered
    return steered.gains, steered.weights


def _solve(system: LinearSystem, z: Sequence[float], method: str) -> tuple[float, str, Sequence[Certificate]]:
    """Return the bound, the method that gave it, and the certificates."""
    if len(z):
        bound = compute_bound(system, np.array(z), method)
        return bound.value, bound.method, [] if bound.certificate is None else [bound.certificate]
    if method not in ("sdp", "lyapunov"):
        raise InputError(f"a bank's method must be sdp or lyapunov, not {method!r}")
    fallback = lyapunov_bank(system)
    bank = sdp_bank(system) if method == "sdp" else fallback
    solved = not np.isin(bank.alpha, fallback.alpha).all()
    return float(bank.gain[0]), "sdp" if solved else "lyapunov", bank.certificates


def _read_system(request: ComputeBound.Request) -> LinearSystem:
    states = round(len(request.a) ** 0.5)
    if not states:
        raise InputError("a is empty")
    C = _matrix("c", request.c, (-1, states))
    S = _matrix("s", request.s, (len(C), len(C))) if len(request.s) else None
    return LinearSystem(_matrix("a", request.a, (states, states)), _matrix("b", request.b, (states, -1)), C, S)


def _matrix(name: str, values: Sequence[float], shape: tuple[int, int]) -> Array:
    try:
        return np.array(values, dtype=np.float64).reshape(shape)
    except ValueError:
        wanted = " by ".join("any" if size < 0 else str(size) for size in shape)
        raise InputError(f"{name} has {len(values)} numbers, which is not a matrix of {wanted}") from None


def main() -> None:
    """Answer each request."""
    responses = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Solvers print.
    with suppress(EOFError, BrokenPipeError), open(responses, "wb") as output:
        while True:
            request = pickle.load(sys.stdin.buffer)
            pickle.dump(answer(request) if isinstance(request, ComputeBound.Request) else schedule(request), output)
            output.flush()


if __name__ == "__main__":
    main()
