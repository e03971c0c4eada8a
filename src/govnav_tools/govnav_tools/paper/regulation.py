"""The paper's first experiment: four bounds on a car that is regulated to the origin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from govnav.bounds import LinearSystem, compute_bound, worst_case
from govnav.geometry import Array
from govnav_tools.paper.plant import Parameters, random_noise

PARAMETERS = Parameters(poles=(-1, -3, -5), noise=0.1, beta=10.0, wheelbase=1.0)
START = np.array([-1.0, 0.0, 0.0, 1.0, 0.0, 0.0])
METRICS = ((1.0, 1.0), (1.0, 4.0))
_PERIOD, _STEPS = 0.02, 400


@dataclass(frozen=True, eq=False)
class Regulation:
    """The squared bounds by each method in one metric, with sampled outputs and those of the worst case."""

    metric: tuple[float, float]
    bounds: dict[str, float]
    samples: list[Array]
    worst: Array


def regulate(metric: tuple[float, float], seed: int = 0, count: int = 40) -> Regulation:
    """Bound the linearized car's output, and drive it with `count` disturbances of full size."""
    system, random = PARAMETERS.system(metric), np.random.default_rng(seed)
    samples = []
    for _ in range(count):
        hold = int(random.integers(10, _STEPS // 2))
        disturbance = np.repeat([random_noise(random, 1.0) for _ in range(_STEPS // hold + 1)], hold, axis=0)
        samples.append(_outputs(system, np.full(_STEPS, _PERIOD), disturbance[:_STEPS]))
    worst = worst_case(system, START)
    bounds = {method: compute_bound(system, START, method).value for method in ("exact", "sdp", "lyapunov")}
    return Regulation(metric, bounds, samples, _outputs(system, np.diff(worst.times), worst.disturbance))


def _outputs(system: LinearSystem, steps: Array, disturbance: Array) -> Array:
    joint = np.block([[system.A, system.B], [np.zeros((2, 8))]])
    held = {step: expm(joint * step)[:6] for step in set(steps.round(12))}
    states = [START]
    for step, w in zip(steps.round(12), disturbance, strict=True):
        states.append(held[step] @ np.concatenate([states[-1], w]))
    return np.asarray(states @ system.C.T)
