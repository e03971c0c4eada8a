"""govnav's own localization on the simulated car: the map and the first pose that it is given, and its error."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np

from govnav.geometry import Pose, wrap
from govnav.grid_map import FREE, OCCUPIED, GridMap
from govnav.localization import Fix, Localizer, Tracking
from govnav_sim.case import Case
from govnav_sim.options import Options
from govnav_sim.simulator import Simulator

FIRST_ERROR = 0.5, math.radians(20)
"""The most (m, rad) by which the first pose is wrong, as when it is clicked in RViz."""


def true_map(grid: GridMap) -> GridMap:
    """Return the map of the world that is made of this grid, in which all that is not free is solid."""
    cells = np.pad(np.where(grid.cells == FREE, np.int8(FREE), np.int8(OCCUPIED)), 1, constant_values=OCCUPIED)
    return GridMap(cells, grid.resolution, grid.origin.compose(Pose(-grid.resolution, -grid.resolution, 0.0)))


def rough_pose(pose: Pose, seed: int) -> Pose:
    """Return a pose that is wrong by between half of `FIRST_ERROR` and all of it."""
    random = np.random.default_rng([seed, *np.abs(np.multiply(pose, 1000)).astype(np.int64).tolist()])
    distance, turn = (FIRST_ERROR * random.uniform(0.5, 1.0, 2)).tolist()
    bearing = random.uniform(0.0, math.tau)
    return pose.compose(Pose(distance * math.cos(bearing), distance * math.sin(bearing), turn * (-1) ** seed))


class Localizing:
    """Runs a `localizer` on the case's prior map, or else on the true one, and compares it with the truth."""

    def __init__(self, case: Case, options: Options, simulator: Simulator) -> None:
        self.localizer = Localizer(options.vehicle, case.prior or true_map(simulator.world.grid))
        self.localizer.set_pose(rough_pose(case.start, options.seed))
        self.fix = Fix(Tracking.SEARCHING)
        self._errors, self._stepped_at = array("f"), 0.0
        self._seconds: dict[str, float] = {}

    def step(self, now: float, frame: Pose, car: Pose) -> Fix:
        """Return the localizer's fix. The true `frame` of the odometry and pose of the `car` serve only to judge it."""
        name = self.fix.tracking.value
        self._seconds[name], self._stepped_at = self._seconds.get(name, 0.0) + now - self._stepped_at, now
        self.fix = fix = self.localizer.step(now)
        if fix.is_placed and fix.anchor is not None:
            believed = fix.anchor.inverse().compose(frame.inverse().compose(car))
            self._errors.extend((believed.distance(car), abs(wrap(believed.yaw - car.yaw))))
        return fix

    def figures(self) -> dict[str, Any]:
        """Return the seconds in each state, and the errors (m, rad) while the car was placed, for result.json."""
        figures: dict[str, Any] = {"seconds_by_state": {name: round(time, 2) for name, time in self._seconds.items()}}
        for name, errors in (("position_error", self._errors[::2]), ("heading_error", self._errors[1::2])):
            values = [*np.percentile(errors, [50, 95, 100]).tolist(), errors[-1]] if errors else []
            figures[name] = {key: round(v, 4) for key, v in zip(("median", "p95", "max", "last"), values, strict=False)}
        return figures
