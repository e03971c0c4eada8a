"""Draw the manual's pictures of run reports, from the commands that stand beside them. It needs Chromium.

python -m benchmarks.animation [--out DIR] [--only NAME]
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.report import command
from govnav.errors import InputError

PICTURES: dict[str, tuple[str, float | None]] = {
    "guard": ("--driver reckless --time-limit 12", None),
    "drive": ("", None),
    "lap": ("--map circuit --path maps/routes/lap.csv --laps 2 --top-speed 4", 0.54),
    "route": ("--path maps/routes/patrol.csv --laps 2 --obstacle x=10.3,y=8.3", 0.86),
    "outdoors": ("--vehicle hunter", 0.6),
}
"""The options of `govnav sim`, and the share of the drive at which a still is taken. Without one, it is animated."""
WIDTH, HEIGHT = 1200, 700
STEP = 0.2
"""s between frames."""
BATCH = 16
"""Frames that the browser draws at once, one below the other."""
FLAGS = (
    "headless disable-gpu no-first-run disable-background-networking disable-component-update disable-sync "
    "hide-scrollbars"
)


def photograph(browser: str, folder: Path, times: Sequence[float]) -> list[Image.Image]:
    """Return the top of a folder's report at each time, down to the end of its replay."""
    page, picture = folder / "frames.html", folder / "frames.png"
    style = f"display:block;border:0;width:{WIDTH}px;height:{HEIGHT}px"
    frames = (f'<iframe scrolling="no" style="{style}" src="report.html#t={time:.2f}"></iframe>' for time in times)
    page.write_text(f'<!doctype html><body style="margin:0">{"".join(frames)}')
    flags = [*FLAGS.split(), *["no-sandbox"] * (os.geteuid() == 0), f"user-data-dir={folder / 'profile'}"]
    flags += [f"window-size={WIDTH},{HEIGHT * (len(times) + 1)}", f"screenshot={picture}"]
    subprocess.run([browser, *(f"--{flag}" for flag in flags), page.as_uri()], capture_output=True, check=True)
    whole = Image.open(picture).convert("RGB")
    pixels = np.asarray(whole.crop((0, 0, WIDTH, HEIGHT)))
    empty = np.flatnonzero((pixels == pixels[0, 0]).all(axis=(1, 2)))
    shown = int(empty[empty > HEIGHT // 2].max(initial=0)) or HEIGHT
    return [whole.crop((0, HEIGHT * index, WIDTH, HEIGHT * index + shown)) for index in range(len(times))]


def draw(browser: str, name: str, out: Path) -> None:
    """Drive, and write the picture of this name."""
    options, share = PICTURES[name]
    with tempfile.TemporaryDirectory() as folder:
        simulate = [sys.executable, "-m", "govnav_tools.cli", "sim", *options.split(), "--out", folder]
        subprocess.run(simulate, cwd=Path(__file__).parents[1], check=True)
        end = json.loads(Path(folder, "result.json").read_text())["time"]
        times = np.arange(0.0, end, STEP).tolist() if share is None else [share * end]
        batches = (times[first : first + BATCH] for first in range(0, len(times), BATCH))
        frames = [frame for batch in batches for frame in photograph(browser, Path(folder), batch)]
    if share is not None:
        frames[0].quantize(256, Image.Quantize.FASTOCTREE).save(out / f"{name}.png", optimize=True)
        return
    # With one palette for all, each frame stores only what has changed.
    palette = Image.fromarray(np.vstack(frames[:: len(frames) // 6])).quantize(96, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [round(1000 * STEP)] * len(rest) + [1500]
    first.save(out / f"{name}.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("docs/images"))
    parser.add_argument("--only", choices=PICTURES)
    args = parser.parse_args(argv)
    if not (browser := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        raise InputError("the pictures need Chromium on the PATH")
    for name in [args.only] if args.only else PICTURES:
        draw(browser, name, args.out)


if __name__ == "__main__":
    command(main)
