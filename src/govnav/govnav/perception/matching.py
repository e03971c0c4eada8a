"""Matching a sweep to the surfaces that earlier ones showed: point-to-line ICP in the plane.

A surface is kept where it was first seen, so no error grows while it stays in view. One that has not stood still for
0.4 s counts for less, which keeps people from dragging the frame along, and so do ranges that `far_error` makes noisy.

PyPI's matchers are for three dimensions. On 20 pairs of simulated scans of 1080 beams, 0.2 m apart, small_gicp erred by
0.6 mm in 7.3 ms and KISS-ICP by 1.4 mm in 5.2 ms: over a fifth of a core at 40 Hz. Neither leaves alone a direction
that scans do not show, and they slid up to 300 and 95 mm along a bare corridor.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array, Pose
from govnav.messages import Matching
from govnav.perception.drift import Error
from govnav.perception.surfaces import NORMAL_X, NORMAL_Y, RANGE, X, Y, find_surfaces
from govnav.perception.sweep import Sweep
from govnav.perception.symmetric import diagonalize, solve
from govnav.perception.tracker import largest_mover
from govnav.vehicle import Vehicle

BORN, SEEN = 5, 6
"""A kept piece's further columns: the time at which it was added, and the distance driven when it last fitted."""
SLOTS, ROW_STRIDE = 1 << 15, 2897
"""Pieces are kept in a hash table, one to a cell. With this stride, no two within 193 cells share a slot."""
KEPT_FOR = 30.0
"""Widths of the car that it may drive without seeing a piece. An older one may have drifted, and is dropped."""
MATURE = 0.4
"""s for which a new piece must stay in its place to count fully. What moves never does."""
WIDEST = 4
"""Cells within which a piece's partner is looked for."""
LEAST_PIECES = 8
LEAST_SHARE, LEAST_AGREEMENT, CONVINCING = 0.35, 0.65, 0.6
"""The shares that must fit: of all pieces, of those near a kept one, and of all for a match to overrule the wheels."""
SURPRISE = 4.0
"""Times the wheels' bound within which a match is looked for, when there is none within that bound."""


class Settings(NamedTuple):
    """The cell (m), the noise of a residual, the time, and the distances driven by now and by the oldest piece.

    At a range r, the noise is `sigma` (m), or `far_sigma` (1/m) times r² if that is more. A direction in which that
    noise leaves the car's position a standard deviation of over `coarsest` (m) counts as one that is not shown.
    """

    cell: float
    sigma: float
    far_sigma: float
    now: float
    driven: float
    oldest: float
    coarsest: float = math.inf


class Fit(NamedTuple):
    """`change` moves a sweep from where it was thought to be onto the kept surfaces.

    `residual` (m) is the root mean square of the pieces that fit, and `share` their share of all.
    `hidden` is the motion (x, y, yaw) of one metre along a corridor, which the sweep does not show.
    """

    change: Pose
    quality: Matching
    residual: float
    share: float
    hidden: Pose = Pose(0.0, 0.0, 0.0)


NO_FIT = Fit(Pose(0.0, 0.0, 0.0), Matching.WHEELS, 0.0, 0.0)


@leaf
def _partner(table: Array, settings: Settings, x: float, y: float, nx: float, ny: float, reach: float) -> int:
    """Return the slot of the nearest kept piece within `reach` (m) that faces the same way, or -1."""
    best, least, scale = -1, reach * reach, 1 / settings.cell
    for row in range(math.floor((y - reach) * scale), math.floor((y + reach) * scale) + 1):
        for column in range(math.floor((x - reach) * scale), math.floor((x + reach) * scale) + 1):
            slot = (column + row * ROW_STRIDE) & (SLOTS - 1)
            if table[slot, SEEN] >= settings.oldest:
                squared = (table[slot, X] - x) ** 2 + (table[slot, Y] - y) ** 2
                if squared < least and table[slot, NORMAL_X] * nx + table[slot, NORMAL_Y] * ny > 0.7:
                    best, least = slot, squared
    return best


@kernel
def _equations(
    table: Array,
    settings: Settings,
    pieces: Array,
    centre: Array,
    step: Array,
    doubt: Error,
    partners: NDArray[np.int64],
) -> tuple[Array, Array, Array]:
    """Return the normal equations [H | g] of a step (x, y, yaw) about `centre`, what they show, and some counts.

    Normals are noisy, which lends H a hold on directions that it does not have. What is shown therefore pairs the
    two pieces' normals, whose noise is independent. The counts are of pieces that fit, of pieces that have a partner,
    the sums of the former's squared residuals and squared ranges, and what the latter are worth for their noise.
    """
    equations, shown, counts = np.zeros((3, 4)), np.zeros((3, 3)), np.zeros(5)
    cos, sin = math.cos(step[2]), math.sin(step[2])
    for k in range(len(pieces)):
        dx, dy = pieces[k, X] - centre[0], pieces[k, Y] - centre[1]
        dx, dy = cos * dx - sin * dy, sin * dx + cos * dy
        nx, ny = (
            cos * pieces[k, NORMAL_X] - sin * pieces[k, NORMAL_Y],
            sin * pieces[k, NORMAL_X] + cos * pieces[k, NORMAL_Y],
        )
        x, y, far = centre[0] + step[0] + dx, centre[1] + step[1] + dy, pieces[k, RANGE]
        usual, off = settings.sigma + 0.001 * far, doubt.position + doubt.heading * far
        slot = _partner(table, settings, x, y, nx, ny, min(1.5 * settings.cell + off, WIDEST * settings.cell))
        partners[k] = -1
        if slot < 0:
            continue
        noise = max(usual, settings.far_sigma * max(far, table[slot, RANGE]) ** 2)
        worth = (usual / noise) ** 1.5  # At 2, a large room no longer shows the turn; at 1, a few far blurs do.
        mx, my = table[slot, NORMAL_X], table[slot, NORMAL_Y]
        kept, own = (mx, my, my * dx - mx * dy), (nx, ny, ny * dx - nx * dy)
        # The mean of the two normals measures a curved surface by its chord, which leaves no bias.
        ax, ay = (mx + nx) / 2, (my + ny) / 2
        mean = (ax, ay, ay * dx - ax * dy)
        residual = ax * (x - table[slot, X]) + ay * (y - table[slot, Y])
        weight = min(0.2 + (settings.now - table[slot, BORN]) / MATURE, 1.0)
        weight /= (1 + (residual / (3 * noise + off)) ** 2) ** 2
        for i in range(3):
            equations[i, 3] -= weight * mean[i] * residual / noise**2
            for j in range(3):
                equations[i, j] += weight * mean[i] * mean[j] / noise**2
                shown[i, j] += weight * worth * (kept[i] * own[j] + own[i] * kept[j]) / 2
        counts[1] += 1
        counts[4] += worth
        if abs(residual) < 3 * noise:
            partners[k] = slot
            counts[0] += 1
            counts[2] += residual**2
            counts[3] += dx * dx + dy * dy
    return equations, shown, counts


@kernel
def _keep(table: Array, settings: Settings, pieces: Array, change: Array, partners: NDArray[np.int64]) -> None:
    """Add the pieces that are new, or are seen from much nearer than their partners were. The rest stay as they are."""
    cos, sin = math.cos(change[2]), math.sin(change[2])
    for k in range(len(pieces)):
        x, y = change[0] + cos * pieces[k, X] - sin * pieces[k, Y], change[1] + sin * pieces[k, X] + cos * pieces[k, Y]
        born, partner = settings.now, partners[k]
        if partner >= 0 and math.hypot(table[partner, X] - x, table[partner, Y] - y) < settings.cell:
            if pieces[k, RANGE] > 0.5 * table[partner, RANGE]:
                table[partner, SEEN] = settings.driven
                continue
            born, table[partner, SEEN] = table[partner, BORN], -np.inf
        slot = (math.floor(x / settings.cell) + math.floor(y / settings.cell) * ROW_STRIDE) & (SLOTS - 1)
        if table[slot, SEEN] < settings.oldest or pieces[k, RANGE] < 0.5 * table[slot, RANGE]:
            table[slot, X], table[slot, Y], table[slot, RANGE] = x, y, pieces[k, RANGE]
            table[slot, NORMAL_X] = cos * pieces[k, NORMAL_X] - sin * pieces[k, NORMAL_Y]
            table[slot, NORMAL_Y] = sin * pieces[k, NORMAL_X] + cos * pieces[k, NORMAL_Y]
            table[slot, BORN], table[slot, SEEN] = born, settings.driven


@kernel
def move_pieces(pieces: Array, x: float, y: float, yaw: float) -> None:
    """Move pieces out of the frame at this pose."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    for k in range(len(pieces)):
        px, py, nx, ny = pieces[k, X], pieces[k, Y], pieces[k, NORMAL_X], pieces[k, NORMAL_Y]
        pieces[k, X], pieces[k, Y] = px * cos - py * sin + x, px * sin + py * cos + y
        pieces[k, NORMAL_X], pieces[k, NORMAL_Y] = nx * cos - ny * sin, nx * sin + ny * cos


class Solution(NamedTuple):
    """A `step` (x, y, yaw), how many pieces are `fitting` and `near` a kept one, and the slot that each fits or -1."""

    step: Array
    hidden: Array
    """The directions that the sweep does not show, as rows of (x, y, yaw)."""
    fitting: float
    near: float
    residual: float
    partners: NDArray[np.int64]


@leaf
def _step_within(
    directions: Array, seen: NDArray[np.bool_], equations: Array, doubt: Error, step: Array, reduced: Array
) -> None:
    """Replace a step by the best one along the directions that are seen, with the wheels' `doubt` as a prior."""
    prior = doubt.position**-2.0, doubt.position**-2.0, doubt.heading**-2.0
    for a in range(3):
        for b in range(4):
            reduced[a, b] = a == b and not seen[a]
        for i in range(3 * seen[a]):
            reduced[a, 3] += directions[a, i] * equations[i, 3]
            for j in range(3):
                reduced[a, 3] += directions[a, i] * equations[i, j] * step[j]
                for b in range(3):
                    reduced[a, b] += (
                        seen[b] * directions[a, i] * (equations[i, j] + (i == j) * prior[i]) * directions[b, j]
                    )
    solve(reduced)
    for i in range(3):
        step[i] = directions[0, i] * reduced[0, 3] + directions[1, i] * reduced[1, 3] + directions[2, i] * reduced[2, 3]


@leaf
def _deviation(way: Array, equations: Array) -> float:
    """Return the standard deviation (m) that the pieces' noise leaves in the car's position, along this (x, y, yaw)."""
    information = 0.0
    for i in range(3):
        for j in range(3):
            information += way[i] * equations[i, j] * way[j]
    return math.hypot(way[0], way[1]) / math.sqrt(max(information, 1e-12))


@kernel
def solve_fit(
    table: Array, settings: Settings, pieces: Array, centre: Array, turn: float, near: Error, doubt: Error, width: float
) -> Solution:
    """Take Gauss-Newton steps from this `turn` (rad), while partners are looked for ever more `near`."""
    step, off, partners = np.zeros(3), near, np.empty(len(pieces), np.int64)
    directions, reduced, seen, step[2] = np.empty((3, 3)), np.empty((3, 4)), np.zeros(3, np.bool_), turn
    equations, shown, counts = _equations(table, settings, pieces, centre, step, off, partners)
    for _ in range(10):
        # With the turn measured by how far it moves the pieces, each that faces a direction counts 1 towards it.
        unit, last = 1 / math.sqrt((counts[3] + width**2) / (counts[0] + 1)), (step[0], step[1], step[2])
        for i in range(3):
            shown[i, 2] *= unit
            shown[2, i] *= unit
        diagonalize(shown, directions)
        for i in range(3):
            directions[i, 2], seen[i] = directions[i, 2] * unit, shown[i, i] > 1.5 + 0.012 * counts[4]
            seen[i] = seen[i] and _deviation(directions[i], equations) <= settings.coarsest
        _step_within(directions, seen, equations, doubt, step, reduced)
        moved = max(abs(step[0] - last[0]), abs(step[1] - last[1]), abs(step[2] - last[2]) / unit)
        if not (off.position or off.heading) and moved < 0.1 * settings.sigma:
            break
        share = 1 / 3 if off.position + off.heading / unit > 6 * settings.sigma else 0.0
        off = Error(share * off.position, share * off.heading)
        equations, shown, counts = _equations(table, settings, pieces, centre, step, off, partners)
    hidden = np.empty((3 - seen[0] - seen[1] - seen[2], 3))
    for row, i in enumerate([i for i in range(3) if not seen[i]]):
        hidden[row, 0], hidden[row, 1], hidden[row, 2] = directions[i, 0], directions[i, 1], directions[i, 2]
    return Solution(step, hidden, counts[0], counts[1], math.sqrt(counts[2] / max(counts[0], 1.0)), partners)


class ScanMatcher:
    """Keeps each surface where it was first seen, so that no error grows while it stays in view."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._width, self._cell = vehicle.body.width, vehicle.body.width / 4
        self._sigma, self._far_sigma = vehicle.lidar.range_error / 3, vehicle.lidar.far_error / 3
        self._noise = max(0.6 * self._sigma, 0.08 * self._cell)
        self._coarsest = max(vehicle.odometry.position_error, self._noise) / 2
        """m. A match is trusted to within `position_error`, which a few far and noisy returns cannot give."""
        self._mover = largest_mover(vehicle)
        self._table = np.full((SLOTS, 7), -np.inf)
        worth = vehicle.drift.heading / max(vehicle.drift.distance, 1e-9)
        self._tightest = min(max(worth, 0.05 / self._width), 0.5 / self._width)
        """1/m. In a tighter bend, as in a round room, the slide would cost more heading than the wheels lose alone."""

    def restart(self, sweep: Sweep, frame: Pose, driven: float) -> None:
        """Keep only this sweep's surfaces. `frame` is where the frame that it is given in lies among the kept ones."""
        self._table[:, SEEN] = -np.inf
        pieces, settings = self._pieces(sweep, frame), self._settings(sweep.stamp - MATURE, driven)
        _keep(self._table, settings, pieces, np.zeros(3), np.full(len(pieces), -1))

    def match(self, sweep: Sweep, frame: Pose, car: Pose, doubt: Error, driven: float) -> Fit:
        """Fit a sweep to the kept surfaces, and keep what is new in it.

        The sweep and the `car` are given in `frame`, which is right to within `doubt` there. Along a direction that
        the sweep does not show, the fit leaves the car where it is. `driven` (m) is the distance covered so far.
        """
        pieces, settings = self._pieces(sweep, frame), self._settings(sweep.stamp, driven)
        centre = np.array(frame.compose(car)[:2])
        best = self._search(settings, pieces, centre, doubt)
        if best.fitting < max(CONVINCING * len(pieces), LEAST_AGREEMENT * best.near):
            wide = Error(SURPRISE * doubt.position + self._cell / 2, SURPRISE * doubt.heading + 0.03)
            other = self._search(settings, pieces, centre, wide)
            best = other if other.fitting > max(CONVINCING * len(pieces), 1.2 * best.fitting) else best
        enough = max(LEAST_PIECES, LEAST_SHARE * len(pieces), LEAST_AGREEMENT * best.near)
        if best.fitting < enough or len(best.hidden) > 1:
            return NO_FIT
        if math.hypot(*np.ptp(pieces[best.partners >= 0, :2], axis=0)) < self._mover:
            return NO_FIT  # All that fits may be one person, who would drag the frame along.
        step, quality, hidden = best.step, Matching.MATCHED, NO_FIT.hidden
        if len(best.hidden):
            way, length = best.hidden[0], math.hypot(*best.hidden[0, :2])
            if abs(way[2]) >= self._tightest * length:
                return NO_FIT
            # Round a bend, a slide can pass for a turn. If the fit used one, an error of heading would move the car.
            way = way / length
            step, quality, hidden = step - (step[:2] @ way[:2]) * way, Matching.CORRIDOR, Pose(*way.tolist())
        (x, y), (dx, dy, turn) = centre.tolist(), step.tolist()
        change = Pose(x + dx, y + dy, turn).compose(Pose(-x, -y, 0.0))
        _keep(self._table, settings, pieces, np.array(change), best.partners)
        return Fit(change, quality, best.residual, float(best.fitting / len(pieces)), hidden)

    def _settings(self, now: float, driven: float) -> Settings:
        oldest = driven - KEPT_FOR * self._width
        return Settings(self._cell, self._noise, self._far_sigma, float(now), driven, oldest, self._coarsest)

    def _pieces(self, sweep: Sweep, frame: Pose) -> Array:
        pieces = find_surfaces(sweep, 0.7 * self._cell, self._sigma, self._far_sigma)
        move_pieces(pieces, *map(float, frame))
        return pieces

    def _search(self, settings: Settings, pieces: Array, centre: Array, doubt: Error) -> Solution:
        """Solve from the wheels' heading, and from others within the doubt unless that fits well."""
        stride = 0.06
        near = Error(doubt.position, min(doubt.heading, stride))
        best = solve_fit(self._table, settings, pieces, centre, 0.0, near, doubt, self._width)
        for count in range(1, min(round(doubt.heading / stride), 8) + 1):
            for turn in (count * stride, -count * stride):
                if best.fitting < 1.2 * CONVINCING * len(pieces):
                    other = solve_fit(self._table, settings, pieces, centre, turn, near, doubt, self._width)
                    best = other if other.fitting > 1.1 * best.fitting else best
        return best
