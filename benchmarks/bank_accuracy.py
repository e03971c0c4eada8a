"""How close the banks come to the SDP solved for each state, on states that the `path` law meets.

python -m benchmarks.bank_accuracy --suite SUITE.csv [--cases N] [--states N]
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.costs import MovingStates
from benchmarks.report import command, spread, table
from govnav.bounds import compute_bound, exact_bound, lyapunov_bank, sdp_bank
from govnav.chains import STATIONS_PER_WHEELBASE
from govnav.errors import GovnavError
from govnav.governor.along import SYSTEM, Along
from govnav_sim.loop import simulate
from govnav_sim.options import Options
from govnav_sim.suite import load_suite


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path, required=True)
    parser.add_argument("--cases", type=int, default=6)
    parser.add_argument("--states", type=int, default=200)
    args = parser.parse_args(argv)

    options, met = Options(rehearsal_period=None), MovingStates()
    cases = spread(load_suite(args.suite), max(args.cases, 1))
    for case in cases:
        simulate(case, options, observers=[met])
    if not met.states:
        raise GovnavError("the car did not move in any of the cases")
    along = Along(options.vehicle, options.vehicle.body.wheelbase / STATIONS_PER_WHEELBASE)
    states = [along.normalized(state.errors[:3], state.level) for state in spread(met.states, max(args.states, 1))]
    solved = np.array([compute_bound(SYSTEM, z, "sdp").value for z in states])

    rows, sdp, lyapunov = [], sdp_bank(SYSTEM), lyapunov_bank(SYSTEM)
    for name, bound in (
        (f"SDP bank, {len(sdp)} certificates", sdp.bound),
        (f"Lyapunov bank, {len(lyapunov)} certificates", lyapunov.bound),
        ("Exact worst case", lambda z: exact_bound(SYSTEM, z)),
    ):
        ratios = np.sqrt([bound(z) for z in states] / solved)
        rows.append([name, *(f"{value:.3f}" for value in np.percentile(ratios, [50, 95, 100]))])
    sizes = np.sqrt(solved / sdp.gain[0])
    print(f"{len(states)} states from {len(cases)} drives.", end=" ")
    print(f"Their radii are {sizes.min():.0f} to {sizes.max():.0f} times that at rest.\n")
    print(table(["Radius over that of the state's own SDP", "Median", "95th percentile", "Largest"], rows))


if __name__ == "__main__":
    command(main)
