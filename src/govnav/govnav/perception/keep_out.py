"""The cells that the body must not touch, and how a car that finds itself on them gets off."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from govnav.compiled import kernel, leaf
from govnav.geometry import Array, Pose, transform
from govnav.grid_map import SOLID, GridMap
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import sees
from govnav.vehicle.tuning import derive_tuning

_ANGLES = np.radians(np.arange(0, 360, 5))
_WAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
"""The directions in which a way out is looked for."""
_EASY_TURN = 1.2
"""The radius that a car needs to turn out of a keep-out, over the tightest that a plan may use."""


@dataclass
class Pardon:
    """A connected region that counts as pushed back by `shift` (cells), or with None as not there.

    `only` picks the region out by its label. The car's middle was `inside` it when it was pardoned.
    """

    only: NDArray[np.bool_]
    shift: Array | None
    inside: bool


@leaf
def _touches(polygon: Array, column: int, row: int) -> bool:
    """Return whether a convex polygon touches a cell: whether no side of either has the other beyond it."""
    corners, area = len(polygon), 0.0
    left = bottom = math.inf
    right = top = -math.inf
    for i in range(corners):
        x, y = polygon[i, 0], polygon[i, 1]
        area += x * polygon[(i + 1) % corners, 1] - y * polygon[(i + 1) % corners, 0]
        left, right, bottom, top = min(left, x), max(right, x), min(bottom, y), max(top, y)
    if left > column + 1 or right < column or bottom > row + 1 or top < row:
        return False
    for i in range(corners):
        dx, dy = polygon[(i + 1) % corners, 0] - polygon[i, 0], polygon[(i + 1) % corners, 1] - polygon[i, 1]
        inwards = dx * (row + 0.5 - polygon[i, 1]) - dy * (column + 0.5 - polygon[i, 0])
        if math.copysign(1.0, area) * inwards < -(abs(dx) + abs(dy)) / 2:
            return False
    return True


@kernel
def _first_touch(regions: NDArray[np.int32], wanted: NDArray[np.bool_], polygons: Array) -> tuple[int, int, int]:
    """Return the first polygon that touches a cell of a wanted region, and that cell's column and row; or else -1."""
    for index in range(len(polygons)):
        polygon = polygons[index]
        first, last = (
            max(math.floor(polygon[:, 0].min()), 0),
            min(math.floor(polygon[:, 0].max()) + 1, regions.shape[1]),
        )
        for row in range(
            max(math.floor(polygon[:, 1].min()), 0), min(math.floor(polygon[:, 1].max()) + 1, len(regions))
        ):
            for column in range(first, last):
                if wanted[regions[row, column]] and _touches(polygon, column, row):
                    return index, column, row
    return -1, 0, 0


@kernel
def _ways_clear(
    regions: NDArray[np.int32], wanted: NDArray[np.bool_], polygon: Array, ways: Array, step: float, reach: float
) -> Array:
    """Return how far a polygon must move along each unit vector to touch no wanted region; infinity beyond `reach`."""
    distances, moved = np.full(len(ways), math.inf), np.empty((1, len(polygon), 2))
    for way in range(len(ways)):
        low, high = 0.0, math.inf
        while low < reach and high - low > step / 32:
            trial = min(low + step, (low + high) / 2)
            for corner in range(len(polygon)):
                for axis in range(2):
                    moved[0, corner, axis] = polygon[corner, axis] + trial * ways[way, axis]
            low, high = (low, trial) if _first_touch(regions, wanted, moved)[0] < 0 else (trial, high)
        distances[way] = high
    return distances


class KeepOut:
    """One mask, whose frame lies at `anchor`.

    A region that the car finds itself on is pushed back by the least shift that frees the body with a margin, and
    follows the car as it leaves. It keeps its shape, so the car can go neither deeper nor through, however thin it is.

    There are two exceptions, both for a car whose middle is inside. If it cannot see where it would reverse, it is also
    given the room to turn out forwards. If no edge is near, it may drive anywhere in that region until it has left it.
    """

    def __init__(self, grid: GridMap, vehicle: Vehicle) -> None:
        self.grid, self.anchor = grid, Pose(0.0, 0.0, 0.0)
        self.regions: NDArray[np.int32]
        self.regions, count = scipy.ndimage.label(grid.cells >= SOLID, np.ones((3, 3)), output=np.int32)
        self.pardons: dict[int, Pardon] = {}
        """By the region's label."""
        self.middle = np.zeros(2)
        """Of the car's body, in cells."""
        self.encloses = bool(self.regions[[0, -1]].all() and self.regions[:, [0, -1]].all() and not self.regions.all())
        """Whether the mask fences its free cells in, as for staying on a map. Off the mask is then no way out."""
        self._in_force = np.arange(count + 1) > 0
        body, tuning = vehicle.body, derive_tuning(vehicle)
        margin = max(tuning.start_margin, 1.2 * (vehicle.tuning.clearance or tuning.clearance))
        corners = np.array([[-body.rear, -1], [body.front, -1], [body.front, 1], [-body.rear, 1]]) * [1, body.width / 2]
        outwards = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        self._outlines = np.vstack([corners + share * margin * outwards for share in (0.0, 0.6, 1.0)])
        """The body; what is too near it to be certified; and the room that it needs."""
        radius, self._margin = 1 / min(tuning.max_curvature), margin / grid.resolution
        self._reach = (2 * radius + body.front + body.rear) / grid.resolution
        self._outer_corner = complex(_EASY_TURN * radius + body.width / 2, body.front) / grid.resolution
        """From the centre of a turn: outwards, and ahead."""
        self._backs = vehicle.drive.reverse > 0 and sees(vehicle, -1)
        self._placed: Pose | None = None
        self._judged = np.full((4, 2), math.inf)
        _ways_clear(self.regions, self._in_force, corners, _WAYS[:1], 1.0, 1.0)  # Loads the kernels.
        self.first_touch(np.zeros((1, 4, 2)))

    @property
    def corner(self) -> Pose:
        """Where the outer corner of the first cell lies."""
        return self.anchor.compose(self.grid.origin)

    def follow(self, pose: Pose) -> None:
        """Note where the car is."""
        outlines = transform(pose, self._outlines)
        body, near, around = self._cells(outlines).reshape(3, 4, 2)
        self.middle, placed, self._placed = body.mean(axis=0), self._placed, self.corner
        touched = self._touched(around)
        self.pardons = {label: pardon for label, pardon in self.pardons.items() if label in touched}
        self._in_force[1:] = True
        if not touched:
            return
        before = math.inf if placed is None else transform(placed.inverse(), outlines[:4]) / self.grid.resolution
        moved = (before - body).mean(axis=0)
        jumped, heading = (
            math.hypot(*moved) > math.dist(body[1], body[2]),
            (body[1] - body[0]) / math.dist(body[1], body[0]),
        )
        # The governor never drives onto a region, so a car that is on one was put there, and is judged afresh.
        is_new_place = np.abs(body - self._judged).max() > self._margin / 4
        for label in touched:
            pardon = self.pardons.get(label) or Pardon(np.arange(len(self._in_force)) == label, np.zeros(2), False)
            is_caught = jumped
            if pardon.shift is not None and not jumped:
                # A localization that jitters must neither trap the car, nor let it creep in.
                pardon.shift = pardon.shift + moved
                is_caught = is_new_place and self._hits(pardon.only, body + pardon.shift)
            if is_caught:
                self._judged, pardon = body, self._grant(pardon.only, near, around, heading)
            else:
                self._tighten(pardon, around, heading)
            self.pardons[label] = pardon
        self._in_force[list(self.pardons)] = False

    def first_touch(self, polygons: Array) -> tuple[int, tuple[float, float]] | None:
        """Return the first of these convex polygons to touch a cell that is kept out of, and the cell's middle."""
        cells, found = self._cells(polygons.reshape(-1, 2)).reshape(polygons.shape), []
        for wanted, shift in self._kept_out():
            index, column, row = _first_touch(self.regions, wanted, cells + shift)
            if index >= 0:
                x, y = ((np.array([column, row]) + 0.5 - shift) * self.grid.resolution).tolist()
                found.append((index, self.corner.compose(Pose(x, y, 0.0))[:2]))
        return min(found, default=None)

    def covers(self, points: Array) -> NDArray[np.bool_]:
        """Return which rows of (x, y) lie in a cell that is kept out of."""
        cells, covered = self._cells(points), np.zeros(len(points), np.bool_)
        for wanted, shift in self._kept_out():
            columns, rows = np.floor(cells + shift).astype(np.int64).T
            inside = (rows >= 0) & (rows < len(self.regions)) & (columns >= 0) & (columns < self.regions.shape[1])
            covered[inside] |= wanted[self.regions[rows[inside], columns[inside]]]
        return covered

    def _kept_out(self) -> list[tuple[NDArray[np.bool_], Array]]:
        """Return the labels of the regions that count, with the shift (cells) by which they are pushed back."""
        pushed = [(each.only, each.shift) for each in self.pardons.values() if each.shift is not None]
        return [(self._in_force, np.zeros(2)), *pushed]

    def _touched(self, polygon: Array) -> list[int]:
        """Return the labels of the regions that a polygon touches."""
        labels, wanted = [], np.ones_like(self._in_force)
        wanted[0] = False
        while (touch := _first_touch(self.regions, wanted, polygon[None]))[0] >= 0:
            labels.append(int(self.regions[touch[2], touch[1]]))
            wanted[labels[-1]] = False
        return labels

    def _hits(self, only: NDArray[np.bool_], polygon: Array) -> bool:
        return _first_touch(self.regions, only, polygon[None])[0] >= 0

    def _grant(self, only: NDArray[np.bool_], near: Array, around: Array, heading: Array) -> Pardon:
        """Return the least pardon with which the car can leave a region."""
        pardon = Pardon(only, np.zeros(2), self._hits(only, np.tile(self.middle, (4, 1))))
        if self._hits(only, near):
            distances = _ways_clear(self.regions, only, around, _WAYS, self._margin, self._reach)
            if self.encloses:
                ends = self.middle + np.minimum(distances, self._reach)[:, None] * _WAYS
                distances[((ends < 0) | (ends > self.regions.shape[::-1])).any(axis=1)] = math.inf
            # Only a way that is shorter than those within 45° of it leads squarely to an edge.
            distances[distances > np.min([np.roll(distances, turn) for turn in range(-9, 10)], axis=0)] = math.inf
            distances += [self._turning_room(pardon, way, heading) for way in _WAYS]
            shifts = (distances[way] * _WAYS[way] for way in np.argsort(distances) if distances[way] < math.inf)
            otherwise = None if pardon.inside else pardon.shift
            pardon.shift = next((shift for shift in shifts if not self._hits(only, around + shift)), otherwise)
        return pardon

    def _tighten(self, pardon: Pardon, around: Array, heading: Array) -> None:
        """Let a region follow the car as far as that leaves the car its room."""
        if pardon.shift is None or not (length := math.hypot(*pardon.shift)):
            return
        way, step = pardon.shift / length, self._margin / 8
        spare = self._turning_room(pardon, way, heading)
        while length > step + spare and not any(
            self._hits(pardon.only, around + (length - step - less) * way) for less in {0.0, spare}
        ):
            length -= step
        pardon.shift = length * way

    def _turning_room(self, pardon: Pardon, way: Array, heading: Array) -> float:
        """Return how much deeper (cells) the nose must be let in, for the car to turn out along a unit vector."""
        inwards, corner = math.asin(min(max(-float(way @ heading), -1.0), 1.0)), self._outer_corner
        if self._backs or not pardon.inside:
            return 0.0
        return abs(corner) * (1 - math.cos(max(inwards - math.atan2(corner.imag, corner.real), 0.0)))

    def _cells(self, points: Array) -> Array:
        return transform(self.corner.inverse(), points) / self.grid.resolution
