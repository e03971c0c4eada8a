"""The pictures of `govnav check`'s report."""

from __future__ import annotations

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from govnav.messages import Matching
from govnav.vehicle import Vehicle
from govnav_tools.calibration.drift import Drifts
from govnav_tools.calibration.matching import compose
from govnav_tools.calibration.plot import draw_drift
from govnav_tools.check.replay import Replay, Snapshot

FAULT, REFUSAL, FREE = "#c62828", "#ef6c00", "#c8e6c9"
LABELLED = 30
"""Stops that are numbered on a map."""


def overview(replay: Replay) -> bytes:
    """Return a PNG of where the car went and would have stopped, and of the drift that the odometer owned to."""
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    panels = figure.subplot_mosaic([["map", "speed"], ["map", "position"], ["map", "heading"]])
    room, (times, x, y, _, speed) = panels["map"], replay.rows.T
    room.plot(*np.vstack([np.zeros((0, 2)), *replay.hits[:: len(replay.hits) // 300 + 1]]).T, ",", color="0.3")
    room.plot(x, y, color="C0", lw=1)
    room.plot(x[0], y[0], "o", color="C0")
    room.set(aspect="equal", adjustable="datalim", xlabel="m")
    lost = np.array([sample.drift or (np.nan, np.nan) for sample in replay.odometry])
    unmatched = [sample.matching is not Matching.MATCHED for sample in replay.odometry]
    curves = {"speed": (speed, "speed (m/s)"), "position": (lost[:, 0], "drift bound (m)")}
    for name, (values, label) in (curves | {"heading": (lost[:, 1], "drift bound (rad)")}).items():
        panel = panels[name]
        panel.plot(times, values, color="C0", lw=1)
        panel.set(ylabel=label, xlim=(times[0], times[-1]))
        if name != "speed":
            panel.fill_between(times, 0, 1, where=unmatched, color="0.88", lw=0, transform=panel.get_xaxis_transform())
    panels["heading"].set_xlabel("time (s); grey where scans did not match in every direction")
    for number, stop in enumerate(replay.stops, 1):
        colour, during = FAULT if stop.reason.is_fault else REFUSAL, (times >= stop.start) & (times <= stop.end)
        room.plot(x[during], y[during], color=colour, lw=2.5)
        room.plot(*stop.pose[:2], "o", color=colour, ms=5)
        if number <= LABELLED:
            room.annotate(str(number), stop.pose[:2], (4, 4), textcoords="offset points", color=colour)
        panels["speed"].axvspan(stop.start, stop.end + 0.1, color=colour, alpha=0.3, lw=0)
    return _png(figure)


def proved_space(snapshots: Sequence[Snapshot], vehicle: Vehicle) -> bytes:
    """Return a PNG of scans on the space that was proved free, with the way that the car went on to drive."""
    columns = min(len(snapshots), 3)
    rows = -(-len(snapshots) // columns)
    figure = Figure(figsize=(4 * columns, 4.1 * rows), layout="constrained")
    for index, snapshot in enumerate(snapshots, 1):
        _draw_snapshot(figure.add_subplot(rows, columns, index), snapshot, vehicle)
    return _png(figure)


def wheels_drift(drifts: Drifts, vehicle: Vehicle) -> bytes:
    """Return a PNG of the wheels' error against what the file allows."""
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    draw_drift(list(figure.subplots(1, 3)), drifts, vehicle)
    return _png(figure)


def _draw_snapshot(panel: Axes, snapshot: Snapshot, vehicle: Vehicle) -> None:
    (x, y, _), reach, body = snapshot.pose, snapshot.reach, vehicle.body
    extent = x - reach, x + reach, y - reach, y + reach
    panel.imshow(snapshot.free, ListedColormap(["white", FREE]), origin="lower", extent=extent, vmin=0, vmax=1)
    panel.plot(*snapshot.way[snapshot.way_is_free].T, ",", color="C0")
    panel.plot(*snapshot.way[~snapshot.way_is_free].T, ".", color=FAULT, ms=3)
    panel.plot(*snapshot.hits.T, ".", color="black", ms=1.5)
    ends, sides = [body.front, -body.rear, -body.rear, body.front, body.front], np.array([1, 1, -1, -1, 1])
    outline = compose(np.array(snapshot.pose), np.column_stack([ends, sides * body.width / 2, np.zeros(5)]))
    panel.plot(*outline.T[:2], color="C0", lw=1.2)
    title = f"{snapshot.time:.1f} s: {snapshot.reason.value if snapshot.reason else 'free to drive'}"
    panel.set(title=title, xlim=extent[:2], ylim=extent[2:])


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()
