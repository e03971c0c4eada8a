"""Run every benchmark but the certificates', and gather the figures in OUT/report.md.

    python -m benchmarks [--suite SUITE.csv] [--out DIR] [--only NAME ...]

Without a suite, it generates fields of cylinders. Exits 1 if any part fails.
"""

from __future__ import annotations

import argparse
import platform
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.report import command
from benchmarks.worlds import generate, write_suite
from govnav.files import write_atomically
from govnav_sim.suite import load_suite

FIELDS = 30
PARTS = {
    "compare": ("Against the peers", "--suite {suite} --out {out} --mppi-cases 30"),
    "nav2": ("Against Nav2", "--suite {suite} --out {out}/nav2"),
    "guards": ("The guard against Nav2's collision monitor", "--out {out}/guards"),
    "costs": ("Costs", "--suite {suite}"),
    "replan": ("Replanning", "--suite {suite} --cases 50"),
    "bank_accuracy": ("Banks against the SDP", ""),
    "funnels": ("Solved funnels against Lyapunov's", ""),
    "nodes": ("The nodes", ""),
    "guard_node": ("The guard over DDS", ""),
    "vehicles": ("Drawn vehicles", "--jobs 2"),
    "clouds": ("3D sensors", ""),
    "hazards": ("Hazards", ""),
    "docking": ("Docking", "--out {out}/docking"),
    "people": ("Among people", "--jobs 2"),
    "endurance": ("An hour of driving", ""),
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out/bench"))
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="NAME", help=", ".join(PARTS))
    args = parser.parse_args(argv)
    suite = args.suite or write_suite(generate(FIELDS), args.out / "worlds")
    sections = [f"# Benchmarks\n\n{len(load_suite(suite))} cases of {suite}, on {platform.platform()}."]
    args.out.mkdir(parents=True, exist_ok=True)
    failed = False
    for name in args.only:
        title, template = PARTS[name]
        print(f"## {title}", flush=True)
        arguments = [word.format(suite=suite.resolve(), out=args.out.resolve()) for word in template.split()]
        # A process each, so that no part's memory or imports weigh on the next.
        part = subprocess.run(
            [sys.executable, "-m", f"benchmarks.{name}", *arguments],
            cwd=Path(__file__).parents[1],
            stdout=subprocess.PIPE,
            text=True,
        )
        text = part.stdout.strip() + (f"\n\nFailed with status {part.returncode}." if part.returncode else "")
        failed = failed or part.returncode != 0
        print(text, end="\n\n", flush=True)
        picture = f"\n\n![{title}]({name}.png)" if (args.out / f"{name}.png").exists() else ""
        sections.append(f"## {title}\n\n{text}{picture}")
        write_atomically(args.out / "report.md", "\n\n".join(sections) + "\n")
    print(args.out / "report.md")
    return int(failed)


if __name__ == "__main__":
    command(main)
