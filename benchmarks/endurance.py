"""Drive between random goals in a hall of pillars, and watch the process's memory.

python -m benchmarks.endurance [--minutes 60]
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.report import command, table
from benchmarks.worlds import write_hall
from govnav.geometry import Pose
from govnav.planning import Goal, Phase
from govnav_sim.audit import Audit
from govnav_sim.loop import Loop, build_stack, load_world
from govnav_sim.options import Options
from govnav_sim.simulator import Simulator

SIDE = 30.0
"""m, of the hall."""
PATIENCE = 120.0
"""s for one goal."""
REPORTS = 6


def resident_megabytes() -> float:
    """Return this process's resident memory now, on Linux."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=60.0, help="of simulated time")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        world = load_world(write_hall(SIDE, Path(folder) / "hall.yaml"))
    options, rng = Options(seed=args.seed), np.random.default_rng(args.seed)
    body = options.vehicle.body
    simulator = Simulator(world, options.vehicle, Pose(1.5, 1.5, 0.8), seed=args.seed, keep_trajectory=False)
    stack, audit = build_stack(options), Audit(options.vehicle, 10.0)
    loop, planner = Loop(simulator, stack, options, None, [audit]), stack.planner

    def draw_goal() -> Goal:
        while world.clearance(body, pose := Pose(*rng.uniform(0, [SIDE, SIDE, 6.28]).tolist()), 1.0) < 1.5 * body.width:
            pass
        return Goal(pose.x, pose.y, pose.yaw if rng.random() < 0.5 else None)

    ended: Counter[bool] = Counter()
    lines, deadline = [], PATIENCE
    planner.set_goal(draw_goal())
    for minutes in np.linspace(0, args.minutes, REPORTS + 1)[1:]:
        began, since = time.process_time(), simulator.state.t
        while simulator.state.t < 60 * minutes and not simulator.contact:
            loop.tick()
            if planner.status.phase is not Phase.ACTIVE or simulator.state.t > deadline:
                ended[planner.status.phase is Phase.REACHED] += 1
                deadline = simulator.state.t + PATIENCE
                planner.set_goal(draw_goal())
        cpu = 1e3 * (time.process_time() - began) / max(simulator.state.t - since, 1e-9)
        lines.append([f"{minutes:g}", f"{ended[True]} / {ended.total()}", f"{resident_megabytes():.1f}", f"{cpu:.0f}"])
        print("{} minutes: {} goals, {} MB, {} ms/s".format(*lines[-1]), file=sys.stderr)
    violations = audit.result()["bound_violations"]
    print(table(["Minutes", "Goals reached", "Resident memory (MB)", "CPU (ms/s)"], lines))
    print(f"\nContact: {simulator.contact or 'none'}. Violations of a bound: {violations}.")
    return int(bool(simulator.contact or violations))


if __name__ == "__main__":
    command(main)
