"""Seeded random systems, and a slow simulation of them."""

import numpy as np
from scipy.linalg import expm

from govnav.bounds import LinearSystem


def random_system(seed):
    """Return a stable system of 1 to 6 states in mixed units, and a state between far inside and far outside rest."""
    random = np.random.default_rng(seed)
    size, inputs, outputs = random.integers(1, 7), random.integers(1, 4), random.integers(1, 4)
    A = random.normal(size=(size, size))
    A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.2, 2)) * np.eye(size)
    units, half = 10 ** random.uniform(-2, 2, size), random.normal(size=(outputs, outputs))
    system = LinearSystem(
        10 ** random.uniform(-1, 1) * A * units[:, None] / units,
        units[:, None] * random.normal(size=(size, inputs)),
        random.normal(size=(outputs, size)) / units,
        half @ half.T + 0.1 * np.eye(outputs),
    )
    return system, 10 ** random.uniform(-2, 2) * units * random.normal(size=size)


def drive(system, z, times, disturbance):
    """Return the states at `times` under a disturbance that is held between them."""
    size, inputs = system.B.shape
    joint = np.block([[system.A, system.B], [np.zeros((inputs, size + inputs))]])
    states, held = [np.asarray(z, dtype=float)], {}
    for step, w in zip(np.diff(times).round(12), disturbance, strict=True):
        if step not in held:
            held[step] = expm(joint * step)[:size]
        states.append(held[step] @ np.concatenate([states[-1], w]))
    return np.array(states)


def squared_outputs(system, states):
    y = states @ system.C.T
    return np.sum(y @ system.S * y, axis=1)
