"""Govern a robot that is not a car: a unicycle, driven by acceleration and turn rate, slaloms between posts.

Run `python examples/unicycle.py`. It needs the `symbolic` extra.
"""

import numpy as np
import sympy

from govnav.bounds import LinearSystem, lyapunov_bank
from govnav.cartesian import ReferenceGovernor
from govnav.symbolic import linearize

POSTS = np.array([[2.0, 0.0], [4.0, 0.6], [6.0, 0.0]])
PATH = np.array([[0.0, 0.0], [2.0, 0.9], [4.0, -0.3], [6.0, 0.9], [8.0, 0.3]])
RADIUS = 0.5  # m, of a post and the robot together
NOISE, TOP_SPEED, PERIOD = 0.3, 2.0, 0.01


def distance(point: np.ndarray, metric: np.ndarray) -> float:
    """Return the distance to the nearest post. The metric is the identity here."""
    return max(float(np.linalg.norm(POSTS - point, axis=1).min()) - RADIUS, 0.0)


def drive(seed: int = 0) -> tuple[np.ndarray, float]:
    """Return the states (x, y, heading, speed) until the goal region is reached, and that region's radius."""
    x, y, heading, speed = states = sympy.symbols("x y heading speed")
    f = [speed * sympy.cos(heading), speed * sympy.sin(heading), 0, 0]
    G = [[0, 0], [0, 0], [0, 1], [1, 0]]
    linearized = linearize(states, f, G, [x, y]).numeric()
    unforced = sympy.lambdify([states], f)

    # The noise reaches the linear system through M, whose norm is max(1, speed).
    system = LinearSystem.chain([-2, -3], disturbance=TOP_SPEED * NOISE, metric=(1, 1))
    governor = ReferenceGovernor(lyapunov_bank(system), start=PATH[0], gain=2.0, epsilon=1e-3)
    region = float(np.sqrt(governor.bank.bound(np.zeros(4))))

    random, history = np.random.default_rng(seed), [np.array([0.0, 0.0, 0.0, 0.1])]
    while np.linalg.norm(history[-1][:2] - PATH[-1]) > region and len(history) * PERIOD < 60:
        z, M, n = linearized(history[-1])
        g = governor.step(z, PATH, distance, PERIOD).g
        u = np.linalg.solve(M, system.A[2:] @ (z - system.C.T @ g) - n)
        angle = random.uniform(0, 2 * np.pi)
        noise = NOISE * np.array([np.cos(angle), np.sin(angle)])
        history.append(history[-1] + PERIOD * (unforced(history[-1]) + np.array(G) @ (u + noise)))
    return np.array(history), region


if __name__ == "__main__":
    history, region = drive()
    print(f"After {len(history) * PERIOD:.1f} s the robot is {np.linalg.norm(history[-1, :2] - PATH[-1]):.3f} m from")
    print(f"the goal, whose region has a radius of {region:.3f} m.")
    print(f"It kept {min(distance(state[:2], np.eye(2)) for state in history):.2f} m clear of the posts.")
