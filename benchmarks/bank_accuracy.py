"""How close the banks come to the SDP solved for each state, for a chain of three integrators under noise.

python -m benchmarks.bank_accuracy [--states N]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np

from benchmarks.report import command, table
from govnav.bounds import LinearSystem, compute_bound, exact_bound, lyapunov_bank, sdp_bank
from govnav.geometry import Array
from govnav.vehicle.chains import BESSEL, closed_loop

NOISE = LinearSystem(closed_loop(BESSEL), [[0.0], [0.0], [BESSEL[0]]], [[1.0, 0.0, 0.0]])
"""One axis of the `cartesian` law's chain, in units of its stop time, under an error of the measured position."""


def draw_states(count: int) -> Array:
    """Return seeded states in every direction, with sizes spread evenly on a log scale from 1 to 200."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(count, 3))
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True) * 200 ** rng.random((count, 1)))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--states", type=int, default=200)
    states = draw_states(max(parser.parse_args(argv).states, 1))
    solved = np.array([compute_bound(NOISE, z, "sdp").value for z in states])

    rows, sdp, lyapunov = [], sdp_bank(NOISE), lyapunov_bank(NOISE)
    for name, bound in (
        (f"SDP bank, {len(sdp)} certificates", sdp.bound),
        (f"Lyapunov bank, {len(lyapunov)} certificates", lyapunov.bound),
        ("Exact worst case", lambda z: exact_bound(NOISE, z)),
    ):
        ratios = np.sqrt([bound(z) for z in states] / solved)
        rows.append([name, *(f"{value:.3f}" for value in np.percentile(ratios, [50, 95, 100]))])
    sizes = np.sqrt(solved / sdp.gain[0])
    print(f"{len(states)} states.", end=" ")
    print(f"Their radii are {sizes.min():.0f} to {sizes.max():.0f} times that at rest.\n")
    print(table(["Radius over that of the state's own SDP", "Median", "95th percentile", "Largest"], rows))


if __name__ == "__main__":
    command(main)
