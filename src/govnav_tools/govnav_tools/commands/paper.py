"""`govnav paper`: the paper's evaluation, redrawn."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from govnav_tools.commands import run_options as shared

_FILES = {
    **dict.fromkeys(("ellipsoids.png", "snapshots.png", "bounds.png"), r"(?s).PNG.{,80}Matplotlib"),
    "bounds.csv": r"t,robot,sdp,lyapunov,obstacles\n",
    "summary.json": r'\{\n  "format": 1,\n  "seed": .*\n  "regulation": ',
}
"""What the command writes, and how each file begins."""


def paper(
    out: shared.OutOption,
    seed: shared.SeedOption = 0,
    samples: Annotated[
        int,
        typer.Option(min=2, max=10_000, metavar="N", help="The number of instants at which the bounds are computed."),
    ] = 100,
) -> None:
    """Redraw the three figures of the paper on which govnav is based."""
    from govnav.outputs import begins_with, make_folder, refuse_to_replace
    from govnav_tools.paper.evaluation import write_evaluation

    def is_own(path: Path) -> bool:
        # Anyone's figure may come from Matplotlib, so the figures count only beside their summary.
        beside = path.suffix != ".png" or is_own(out / "summary.json")
        return beside and begins_with(path, _FILES[path.name])

    refuse_to_replace([out / name for name in _FILES], [], is_own)
    make_folder(out)
    navigation = write_evaluation(out, seed, samples)["navigation"]
    print(f"The robot reached its goal region in {navigation['time']:.1f} s.")
    print(f"Wrote ellipsoids.png, snapshots.png, bounds.png, bounds.csv and summary.json to {out}")
