"""The paper's three figures."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse
from scipy.ndimage import distance_transform_edt

from govnav.geometry import Array
from govnav.grid_map import OCCUPIED, UNKNOWN, GridMap
from govnav_tools.paper.navigation import GOAL, INFLATION, Navigation, Snapshot
from govnav_tools.paper.regulation import START, Regulation


def draw_ellipsoids(experiments: list[Regulation]) -> Figure:
    """Draw each metric's two bounds round the sampled trajectories."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    widths = [math.sqrt(experiment.bounds["lyapunov"] / experiment.metric[0]) for experiment in experiments]
    panels = figure.subplots(1, len(experiments), sharey=True, width_ratios=widths, squeeze=False)[0]
    for axes, experiment in zip(panels, experiments, strict=True):
        for index, sample in enumerate(experiment.samples):
            axes.plot(*sample.T, color="0.6", linewidth=0.5, label=None if index else "sampled")
        axes.plot(
            *experiment.worst.T, "k", marker="x", markevery=[-1], label=f"worst case, {experiment.bounds['exact']:.4f}"
        )
        for method, name, colour in (("sdp", "Theorem 1", "tab:blue"), ("lyapunov", "Theorem 2", "tab:green")):
            width, height = 2 * np.sqrt(experiment.bounds[method] / np.array(experiment.metric))
            label = f"{name}, {experiment.bounds[method]:.4f}"
            axes.add_patch(Ellipse((0, 0), width, height, fill=False, color=colour, linewidth=2, label=label))
        axes.arrow(*START[:2], *(0.4 * START[2:4]), color="tab:red", width=0.015, zorder=3)
        axes.set(aspect="equal", xlabel="x (m)", title="S = diag({:g}, {:g})".format(*experiment.metric))
        axes.autoscale_view()
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
    panels[0].set_ylabel("y (m)")
    figure.suptitle("Bounds on the squared output, from x = -1 m at 1 m/s along y")
    return figure


def draw_snapshots(run: Navigation) -> Figure:
    """Draw the drive at three times: above, what the governor sees; below, what the planner does."""
    figure = Figure(figsize=(14, 6.9), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    height, width = np.array(run.world.cells.shape) * run.world.resolution
    for (above, below), share in zip(panels.T, (0.12, 0.5, 0.9), strict=True):
        snapshot = run.snapshots[int(share * len(run.snapshots))]
        _draw_snapshot(above, below, run, snapshot)
    for axes in panels.flat:
        axes.set(xlim=(-1, width + 1), ylim=(-1, height + 1), aspect="equal", facecolor="0.8")
    panels[0, 0].set_ylabel("map, y (m)")
    panels[1, 0].set_ylabel("inflated map, y (m)")
    panels[1, 1].set_xlabel("x (m)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=9, frameon=False)
    return figure


def _draw_snapshot(above: Axes, below: Axes, run: Navigation, snapshot: Snapshot) -> None:
    moment, known = run.moments[snapshot.tick], snapshot.map
    zone, occupied = moment.assessment, known.cells > OCCUPIED / 2
    shade = np.where(occupied, 0.0, np.where(known.cells == UNKNOWN, 0.8, 1.0))
    _show(above, known, shade)
    _show(below, known, np.where(distance_transform_edt(~occupied) * known.resolution < INFLATION, 0.45 * shade, shade))
    above.plot(*snapshot.hits.T, ".", color="tab:red", markersize=1.5, label="lidar")
    x, y = zone.g.tolist()
    above.add_patch(Circle((x, y), math.sqrt(zone.clearance), color="0.5", alpha=0.35, label="distance to obstacles"))
    above.add_patch(Circle((x, y), math.sqrt(max(zone.energy, 0)), color="gold", alpha=0.8, label="local safe zone"))
    above.add_patch(Circle((x, y), math.sqrt(zone.bound), fill=False, color="tab:orange", label="bound"))
    trail = np.array([each.z[:2] for each in run.moments[: snapshot.tick + 1]])
    for axes in (above, below):
        axes.plot(*snapshot.path.T, color="tab:blue", linewidth=1.2, label="path")
        axes.plot(*trail.T, color="tab:green", linewidth=1.2, marker="o", markevery=[-1], label="robot")
        axes.plot(x, y, "o", color="tab:blue", label="governor")
        axes.plot(*GOAL, "*", color="tab:purple", markersize=11, label="goal")
    above.plot(*moment.goal, "x", color="k", label="projected goal")
    above.set_title(f"t = {moment.time:.1f} s")


def _show(axes: Axes, grid: GridMap, shade: Array) -> None:
    (x, y, _), (height, width) = grid.origin, np.array(shade.shape) * grid.resolution
    axes.imshow(shade, cmap="gray", vmin=0, vmax=1, origin="lower", extent=(x, x + width, y, y + height))


def draw_bounds(rows: Array) -> Figure:
    """Draw rows of (time, squared distance to the robot, SDP bound, Lyapunov bound, squared distance to obstacles)."""
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.subplots()
    for column, label, colour in (
        (4, "$d^2(g, O)$, to the obstacles", "tab:green"),
        (3, "Theorem 2, which governs", "tab:blue"),
        (2, "Theorem 1", "tab:orange"),
        (1, "$d^2(g, y)$, to the robot", "tab:red"),
    ):
        axes.plot(rows[:, 0], rows[:, column], color=colour, label=label)
    axes.set(xlabel="time (s)", ylabel="m²", ylim=(0, None), xlim=(0, rows[-1, 0]), title="The bounds along the drive")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
