"""Draw the README's two animations, from the reports of two drives. It needs Chromium.

python -m benchmarks.animation [--out DIR] [--only drive|guard]
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.report import command
from govnav.errors import InputError
from govnav_sim.driver_loop import build_driver_stack
from govnav_sim.drivers import reckless
from govnav_sim.loop import simulate
from govnav_sim.options import Options
from govnav_sim.run import write_run
from govnav_sim.shipped import find_case

WIDTH, HEIGHT = 1200, 640
SHOWN = {"drive": 597, "guard": HEIGHT}
"""Pixels from the top of each report down to the end of its replay."""
STEP = 0.16
"""s between frames."""
GUARDED = 12.0
"""s of the reckless driver."""
BATCH = 16
"""Frames that the browser draws at once, one below the other."""
FLAGS = (
    "headless disable-gpu no-first-run disable-background-networking disable-component-update disable-sync "
    "hide-scrollbars"
)


def photograph(browser: str, folder: Path, times: Sequence[float]) -> list[Image.Image]:
    """Return the top of a folder's report at each time."""
    page, picture = folder / "frames.html", folder / "frames.png"
    style = f"display:block;border:0;width:{WIDTH}px;height:{HEIGHT}px"
    frames = (f'<iframe scrolling="no" style="{style}" src="report.html#t={time:.2f}"></iframe>' for time in times)
    page.write_text(f'<!doctype html><body style="margin:0">{"".join(frames)}')
    flags = [*FLAGS.split(), *["no-sandbox"] * (os.geteuid() == 0), f"user-data-dir={folder / 'profile'}"]
    flags += [f"window-size={WIDTH},{HEIGHT * (len(times) + 1)}", f"screenshot={picture}"]
    subprocess.run([browser, *(f"--{flag}" for flag in flags), page.as_uri()], capture_output=True, check=True)
    whole = Image.open(picture).convert("RGB")
    return [whole.crop((0, HEIGHT * index, WIDTH, HEIGHT * (index + 1))) for index in range(len(times))]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    parser.add_argument("--only", choices=SHOWN)
    args, options = parser.parse_args(argv), Options()
    if not (browser := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        raise InputError("the animations need Chromium on the PATH")
    for name in [args.only] if args.only else SHOWN:
        case, stack = find_case("corridor"), None
        if name == "guard":
            case, stack = replace(case, time_limit=GUARDED), build_driver_stack(options, "reckless", reckless)
        run = simulate(case, options, stack=stack, record=True)
        times = np.arange(0.0, run.result["time"], STEP).tolist()
        with tempfile.TemporaryDirectory() as folder:
            write_run(run, Path(folder))
            batches = (times[first : first + BATCH] for first in range(0, len(times), BATCH))
            frames = [frame for batch in batches for frame in photograph(browser, Path(folder), batch)]
        frames = [frame.crop((0, 0, WIDTH, SHOWN[name])) for frame in frames]
        # With one palette for all, each frame stores only what has changed.
        sample = Image.fromarray(np.vstack(frames[:: len(frames) // 6]))
        palette = sample.quantize(128, Image.Quantize.FASTOCTREE)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        durations = [round(1000 * STEP)] * len(rest) + [1500]
        first.save(args.out / f"{name}.gif", save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    command(main)
