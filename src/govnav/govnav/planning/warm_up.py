"""Loads or compiles the kernels of mapping and planning, so that the first plan is not late."""

from __future__ import annotations

import contextlib
import math
from functools import lru_cache

import numpy as np

from govnav.geometry import Pose
from govnav.mapping.obstacles import delay_near
from govnav.mapping.occupancy import LOOKED_AT, OccupancyGrid
from govnav.messages import Odometry, Scan
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import History
from govnav.planning.goal import Goal, PlanningError
from govnav.planning.path import advance
from govnav.planning.pipeline import make_path
from govnav.planning.rules import ANYWHERE, derive_rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import cover, sight_from, worst_cover
from govnav.vehicle import Vehicle


@lru_cache(maxsize=4)
def warm_up(vehicle: Vehicle) -> None:
    """Map one scan, and plan a turn in the open."""
    rules, grid, history, origin = derive_rules(vehicle), OccupancyGrid(vehicle), History(vehicle), Pose(0.0, 0.0, 0.0)
    reader, far = FrontEnd(vehicle, history), 20 * (rules.radius + rules.least)
    history.add(Odometry(0.0, origin, 0.0))
    reader.add(Scan(0.0, 3.0, 0.01, 0.0, 0.0, 2 * far, np.full(8, far), origin))
    for sweep in reader.take(0.0):
        grid.add(sweep)
    grid.mark(origin, rules.body, LOOKED_AT)
    grid.forget_near(0.0, 0.0, 0.0)
    grid.is_solid(0.0, 0.0)
    grid.has_arrived(0.0, 0.0)
    scene = Scene(grid.obstacles(), sight_from(vehicle, grid.tiles, None), np.zeros((0, 4)), rules, ANYWHERE)
    cover(scene.sight, rules, *origin)
    delay_near(scene.obstacles.zones, 0.0, 0.0, 0.0)
    advance(*origin, 0.0, 0.0)
    with contextlib.suppress(PlanningError):  # A car that can hardly turn may find no way even here.
        draft = make_path(scene, Start(*origin, math.nan, 0.0), Goal(4 * rules.radius, 2 * rules.radius, 0.0))
        worst_cover(scene.sight, rules, draft.path)
