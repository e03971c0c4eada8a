"""`govnav bound`: the peak output of chains of integrators under a bounded disturbance."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from enum import Enum
from typing import Annotated, TypeVar

import typer

from govnav.errors import InputError

Number = TypeVar("Number", float, complex)


class Method(str, Enum):
    """How the bound is found."""

    LYAPUNOV = "lyapunov"
    SDP = "sdp"
    EXACT = "exact"


def bound(
    poles: Annotated[str, typer.Option(help="Closed-loop poles of each axis, such as --poles=-5,-1+1j,-1-1j.")],
    disturbance: Annotated[
        float, typer.Option(help="The largest norm of the disturbance, which acts on the input of each chain.")
    ],
    state: Annotated[str, typer.Option(help="All positions, then all velocities, and so on: x,y,vx,vy,ax,ay.")],
    metric: Annotated[
        str | None,
        typer.Option(help="Each axis's weight in the squared distance, which is the diagonal of S. Default: all ones."),
    ] = None,
    method: Annotated[
        Method,
        typer.Option(
            help=(
                "`lyapunov` solves a Lyapunov equation, `sdp` a semidefinite program, and `exact` finds the true "
                "worst case."
            )
        ),
    ] = Method.SDP,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Bound how far a disturbed linear system can get from its target.

    Each axis is a chain of integrators under state feedback. The result bounds the weighted squared distance |y|²_S
    at all times after the given state.
    """
    from govnav.bounds import LinearSystem, compute_bound

    roots, z = _numbers("--poles", poles, complex), _numbers("--state", state, float)
    weights = [1.0] * max(len(z) // len(roots), 1) if metric is None else _numbers("--metric", metric, float)
    system = LinearSystem.chain(roots, disturbance, weights)
    if len(z) != len(system.A):
        axes = "each axis" if metric is None else f"each of the metric's {len(weights)} axes"
        raise InputError(f"--state has {len(z)} numbers, but needs {len(roots)}, one per pole, for {axes}")
    result = compute_bound(system, z, method.value)
    certificate = result.certificate
    if as_json:
        answer = {"bound": result.value, "radius": math.sqrt(result.value), "method": result.method}
        proof = {"alpha": certificate.alpha, "P": certificate.P.tolist()} if certificate else {"alpha": None, "P": None}
        print(json.dumps({"format": 1, **answer, **proof}))
    else:
        rate = f", alpha {certificate.alpha:.3g}" if certificate else ""
        print(f"|y|²_S <= {result.value:.6g}  (radius {math.sqrt(result.value):.6g}; {result.method}{rate})")


def _numbers(option: str, text: str, kind: Callable[[str], Number]) -> list[Number]:
    numbers = []
    for item in text.replace("\N{MINUS SIGN}", "-").strip().strip("[]").split(","):
        try:
            numbers.append(kind(item.replace(" ", "") if "j" in item else item))
        except ValueError:
            raise InputError(f"{option} takes numbers separated by commas, and {item!r} is not a number") from None
    return numbers
