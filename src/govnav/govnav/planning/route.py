"""A line to drive, as a user gives it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from govnav.geometry import Array, Pose, transform


@dataclass(frozen=True, eq=False)
class Route:
    """`points` holds rows of (x, y) for the rear axle (m). They may have noise, pauses and repeats.

    Each other array is optional, and has one value for each point: the body's `headings` (rad), the `speeds` (m/s) not
    to exceed, the `directions` in which the car gets to the next point (1 forwards, -1 backwards), and the `stops` (s)
    to stand there. NaN leaves a heading or a speed open, and an infinite stop lasts until the route is resumed.

    With a number of `laps`, which may be `math.inf`, the route is a loop that the car joins where it is nearest.
    Without, it is driven once, to its last point. `rows` are the points' lines in their file, for messages.
    """

    points: Array
    headings: Array | None = None
    speeds: Array | None = None
    directions: Array | None = None
    stops: Array | None = None
    laps: float | None = None
    rows: NDArray[np.int64] | None = None

    def name_of(self, index: int) -> str:
        """Return what to call one of its points in a message."""
        return f"row {index + 1 if self.rows is None else self.rows[index]}"

    def moved(self, change: Pose) -> Route:
        """Return this route with `change` composed onto each of its poses."""
        headings = None if self.headings is None else self.headings + change.yaw
        return replace(self, points=transform(change, self.points), headings=headings)
