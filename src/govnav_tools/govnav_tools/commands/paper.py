"""`govnav paper`: the paper's evaluation, redrawn."""

from __future__ import annotations

from typing import Annotated

import typer

from govnav_tools.commands import run_options as shared


def paper(
    out: shared.OutOption,
    seed: shared.SeedOption = 0,
    samples: Annotated[
        int, typer.Option(min=2, max=10_000, metavar="N", help="Times at which the SDP is solved.")
    ] = 100,
) -> None:
    """Redraw the paper's three figures from its stated parameters."""
    from govnav_sim.run import prepare_folder
    from govnav_tools.paper.evaluation import write_evaluation

    prepare_folder(out)
    navigation = write_evaluation(out, seed, samples)["navigation"]
    print(f"The robot reached its goal region in {navigation['time']:.1f} s.")
    print(f"Wrote ellipsoids.png, snapshots.png, bounds.png, bounds.csv and summary.json to {out}")
