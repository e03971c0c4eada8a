"""`govnav check`'s verdict as text, and as a page that needs no other file."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape

from govnav_tools.calibration.keys import show
from govnav_tools.calibration.plot import plot
from govnav_tools.check import pictures
from govnav_tools.check.replay import AHEAD, Replay
from govnav_tools.check.verdict import Verdict

PICTURED = 6
"""Recordings, of which those with the most stops come first."""

_FIGURES = {
    "matched_percent": "% of the time, scan matching corrected the odometry",
    "blocked_percent": "% of the distance, the space that the car drove into was not proved free",
    "free_behind_walls_percent": "% of the points just behind walls were wrongly taken to be free",
    "surprised_percent": "% of the time, the car's response was outside the file's bounds",
    "faults_per_minute": " stops a minute for a fault",
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 70rem; margin: 2rem auto;
  padding: 0 1rem }
h1.ready { color: #2e7d32 } h1.not { color: #c62828 } img { max-width: 100% }
table { border-collapse: collapse } th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; vertical-align: top }
tr { border-bottom: 1px solid #ddd }
"""


def as_text(verdict: Verdict) -> str:
    """Return what to print."""
    lines = [_replayed(verdict), *(f"  {line}" for line in _figures(verdict)), "", _headline(verdict)]
    lines += [f"  {problem}" for problem in verdict.problems]
    for why in dict.fromkeys(change.why for change in verdict.changes):
        lines.append(f"\nChange, since {why}:")
        lines += [f"  {c.key}: {show(c.new)}   (is {show(c.old)})" for c in verdict.changes if c.why == why]
    return "\n".join(lines)


def as_page(verdict: Verdict, changed_file: str | None) -> str:
    """Return the report, which names the vehicle file that has the changes."""
    name = escape(verdict.vehicle.name)
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>govnav check: {name}</title>',
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><style>{_STYLE}</style>',
        f'<h1 class="{"ready" if verdict.ready else "not"}">{escape(_headline(verdict))}</h1>',
        _list(verdict.problems),
    ]
    if verdict.changes:
        rows = [(change.key, show(change.old), show(change.new), change.why) for change in verdict.changes]
        parts += [f"<h2>What to change</h2><p>{changed_file}, beside this page, has these changes.</p>"]
        parts += [_table(("Key", "Now", "Change to", "Why"), rows)]
    parts += [f"<h2>The replay</h2><p>{escape(_replayed(verdict))}</p>", _list(_figures(verdict))]
    parts += ["<h2>Notes</h2>", _list(verdict.notes)] if verdict.notes else []
    for index, replay in enumerate(sorted(verdict.replays, key=lambda each: -len(each.stops))):
        parts += _section(replay, verdict, pictured=index < PICTURED)
    parts += [
        "<h2>Drift of the wheels</h2><p>Each dot is a stretch about as long as a stop. "
        "One above the line drifted by more than the file allows.</p>",
        _image(pictures.wheels_drift(verdict.drifts, verdict.vehicle), "measured against allowed drift"),
        "<h2>A new calibration from these recordings</h2>",
        _image(plot(verdict.calibration), "matched scans, and measured against modelled motion"),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _section(replay: Replay, verdict: Verdict, pictured: bool) -> list[str]:
    parts = [f"<h2>{escape(replay.recording.name)}</h2>"]
    parts += [_image(pictures.overview(replay), "the drive, its stops and its drift")] if pictured else []
    rows = [
        (str(number), f"{stop.start:.1f} to {stop.end:.1f} s", stop.reason.value, stop.reason.text)
        for number, stop in enumerate(replay.stops, 1)
    ]
    unbroken = "<p>No fault would have interrupted this drive.</p>"
    parts += [_table(("Stop", "When", "Reason", "Meaning"), rows) if rows else unbroken]
    if pictured and replay.snapshots:
        parts += [
            f"<p>Green is proved free, and black is the newest scan. Blue dots are the next {AHEAD} s of the drive, "
            "and red ones the part of it that was not free.</p>",
            _image(pictures.proved_space(replay.snapshots, verdict.vehicle), "scans on the proved space"),
        ]
    return parts


def _headline(verdict: Verdict) -> str:
    if not verdict.ready:
        return f"{verdict.vehicle.name} is not ready."
    unchecked = "" if verdict.calibration.actuators else " Its steering and motor were not checked."
    return f"{verdict.vehicle.name} is ready.{unchecked}"


def _replayed(verdict: Verdict) -> str:
    return f"Replayed {verdict.figures['seconds']:g} s and {verdict.figures['metres']:g} m:"


def _figures(verdict: Verdict) -> list[str]:
    return [f"{verdict.figures[key]:g}{text}" for key, text in _FIGURES.items() if key in verdict.figures]


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{head}</th>" for head in heads)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _image(png: bytes, text: str) -> str:
    return f'<p><img alt="{text}" src="data:image/png;base64,{base64.b64encode(png).decode()}"></p>'
