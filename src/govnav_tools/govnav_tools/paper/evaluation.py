"""Runs both of the paper's experiments, and writes their figures and numbers."""

from __future__ import annotations

import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from govnav.bounds import compute_bound
from govnav.files import write_atomically
from govnav.geometry import Array
from govnav_tools.paper import figures
from govnav_tools.paper.navigation import PARAMETERS, Navigation, navigate
from govnav_tools.paper.regulation import METRICS, regulate


def write_evaluation(folder: Path, seed: int, samples: int) -> dict[str, Any]:
    """Write three pictures, bounds.csv with `samples` rows, and summary.json, and return the summary."""
    experiments, run = [regulate(metric, seed) for metric in METRICS], navigate(seed)
    rows = _bounds_over_time(run, samples)
    for name, figure in (
        ("ellipsoids", figures.draw_ellipsoids(experiments)),
        ("snapshots", figures.draw_snapshots(run)),
        ("bounds", figures.draw_bounds(rows)),
    ):
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=110, bbox_inches="tight")
        write_atomically(folder / f"{name}.png", picture.getvalue())
    lines = (",".join(f"{value:.6g}" for value in row) for row in rows)
    write_atomically(folder / "bounds.csv", "\n".join(["t,robot,sdp,lyapunov,obstacles", *lines, ""]))
    summary = {
        "format": 1,
        "seed": seed,
        "regulation": [{"metric": experiment.metric, **experiment.bounds} for experiment in experiments],
        "navigation": {
            "time": round(run.moments[-1].time, 2),
            "goal_radius": math.sqrt(run.at_rest),
            "least_energy": min(moment.assessment.energy for moment in run.moments),
            "largest_steering_gain": max(moment.steering_gain for moment in run.moments),
            "median_radius_ratio": float(np.median(np.sqrt(rows[:, 3] / rows[:, 2]))),
        },
    }
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
    return summary


def _bounds_over_time(run: Navigation, samples: int) -> Array:
    system, rows = PARAMETERS.system(), []
    ticks = np.unique(np.linspace(0, len(run.moments) - 1, samples).astype(int))
    for tick in tqdm(ticks, desc="Theorem 1", unit="state", disable=None, leave=False):
        moment = run.moments[tick]
        zone = moment.assessment
        error = moment.z - system.C.T @ zone.g
        rows.append(
            (moment.time, error[:2] @ error[:2], compute_bound(system, error).value, zone.bound, zone.clearance)
        )
    return np.array(rows)
