"""Drive in a hall of pillars, and watch the process's memory and time.

python -m benchmarks.endurance [--minutes 60] [--drive goals|laps|rows]

The car drives between random goals, round a circle without end, or along a route of 2 km in rows.
"""

from __future__ import annotations

import argparse
import math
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
from govnav.geometry import Array, Pose
from govnav.planning import Goal, Phase, Route
from govnav_sim.audit import Audit
from govnav_sim.loop import Loop, build_stack, load_world
from govnav_sim.options import Options
from govnav_sim.simulator import Simulator

SIDES = {"goals": 30.0, "laps": 30.0, "rows": 105.0}
"""m, of the hall."""
AISLE, ROW_PITCH = 2.0, 5.0
"""m: where the first row lies, between two lines of pillars, and how far apart the rows are."""
PATIENCE = 120.0
"""s for one goal."""
REPORTS = 6


def resident_megabytes() -> float:
    """Return this process's resident memory now, on Linux."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def rows_across(side: float) -> Array:
    """Return a line that goes to and fro across a hall, in half circles from one row to the next."""
    radius, pieces = ROW_PITCH / 2, []
    turn = side - 2 * radius + radius * np.exp(1j * np.linspace(-math.pi / 2, math.pi / 2, 20)) + 1j * radius
    piece = np.append(np.arange(2 * radius, side - 2 * radius, 0.5), turn)
    for index, y in enumerate(np.arange(AISLE, side - 2 * ROW_PITCH + AISLE + 1, ROW_PITCH)):
        pieces.append(np.column_stack([side - piece.real if index % 2 else piece.real, y + piece.imag]))
    return np.concatenate(pieces)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=60.0, help="of simulated time")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--drive", choices=SIDES, default="goals")
    args = parser.parse_args(argv)
    side = SIDES[args.drive]
    with tempfile.TemporaryDirectory() as folder:
        world = load_world(write_hall(side, Path(folder) / "hall.yaml"))
    options, rng = Options(seed=args.seed), np.random.default_rng(args.seed)
    body = options.vehicle.body
    simulator = Simulator(world, options.vehicle, Pose(1.5, 1.5, 0.8), seed=args.seed, keep_trajectory=False)
    stack, audit = build_stack(options), Audit(options.vehicle, 10.0)
    loop, planner = Loop(simulator, stack, options, None, [audit]), stack.planner

    def draw_goal() -> Goal:
        while world.clearance(body, pose := Pose(*rng.uniform(0, [side, side, 6.28]).tolist()), 1.0) < 1.5 * body.width:
            pass
        return Goal(pose.x, pose.y, pose.yaw if rng.random() < 0.5 else None)

    ended: Counter[bool] = Counter()
    lines, deadline, driven, began = [], math.inf, 0.0, time.process_time()
    if args.drive == "laps":
        angles = np.linspace(0, math.tau, 200, endpoint=False)
        planner.follow(Route(side / 2 + side / 3 * np.column_stack([np.cos(angles), np.sin(angles)]), laps=math.inf))
    elif args.drive == "rows":
        planner.follow(Route(rows_across(side)))
    for minutes in np.linspace(0, args.minutes, REPORTS + 1)[1:]:
        since = simulator.state.t
        while (now := simulator.state.t) < 60 * minutes and not simulator.contact:
            if (phase := planner.status.phase) is not Phase.ACTIVE or now > deadline:
                if args.drive != "goals":
                    break
                ended[phase is Phase.REACHED] += phase is not Phase.IDLE
                deadline = now + PATIENCE
                planner.set_goal(draw_goal())
            loop.tick()
            driven += abs(simulator.state.speed) * (simulator.state.t - now)
        if now > since:
            cpu, began = 1e3 * (time.process_time() - began) / (now - since), time.process_time()
            goals = f"{ended[True]} / {ended.total()}"
            lines.append([f"{now / 60:.1f}", f"{driven:.0f}", goals, f"{resident_megabytes():.1f}", f"{cpu:.0f}"])
            print("{} minutes: {} m, {} goals, {} MB, {} ms/s".format(*lines[-1]), file=sys.stderr)
    violations = audit.result()["bound_violations"]
    print(table(["Minutes", "Driven (m)", "Goals reached", "Resident memory (MB)", "CPU (ms/s)"], lines))
    print(f"\nContact: {simulator.contact or 'none'}. Violations of a bound: {violations}. {planner.status.text}.")
    return int(bool(simulator.contact or violations or (args.drive != "goals" and planner.status.failure)))


if __name__ == "__main__":
    command(main)
