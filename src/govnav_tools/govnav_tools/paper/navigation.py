"""The paper's second experiment: a point robot crosses an unknown, cluttered corridor with a lidar and grid A*."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from govnav.bounds import lyapunov_bank
from govnav.cartesian.linearization import CarState, steering_gain
from govnav.cartesian.reference_governor import Assessment, ReferenceGovernor
from govnav.errors import GovnavError
from govnav.geometry import Array, Pose
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.occupancy import OccupancyGrid
from govnav.messages import Odometry
from govnav.perception.free_space import FreeSpace
from govnav.perception.front_end import FrontEnd
from govnav.perception.history import History
from govnav.planning.rules import derive_rules
from govnav.planning.search.grid import find_route
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.noise import Errors
from govnav_sim.sensors import Scanner
from govnav_sim.world import World
from govnav_tools.paper.plant import JerkPlant, Parameters, random_noise

PARAMETERS = Parameters(poles=(-5.784, -0.858 + 1.1569j, -0.858 - 1.1569j), noise=2.0, beta=10.0, wheelbase=2.5)
"""The paper's, but for the wheelbase. It does not state that, nor any of the figures below."""
GAIN, EPSILON = 0.7, 0.05
SIGHT = 8.0
"""m. Obstacles are taken to be no further away than this, which keeps the speed within the operating profile."""
INFLATION = 3.4
"""m, by which the map is inflated. Theorem 4 asks for more than the radius at rest, 2.39 m."""
START, GOAL = CarState(7.0, 9.0, 0.0, 0.0, 1.0, 0.0), (7.0, 33.0)
PERIOD, SCAN_TICKS, PLAN_TICKS, TIME_LIMIT = 0.02, 5, 25, 120.0


def corridor() -> GridMap:
    """Return a corridor of 64 x 42 m that doubles back, with posts and crates in it."""
    x, y = np.meshgrid(np.arange(0.05, 64, 0.1), np.arange(0.05, 42, 0.1))
    solid = (np.minimum(x, 64 - x) < 0.5) | (np.minimum(y, 42 - y) < 0.5)
    for left, bottom, right, top in (
        (0, 20, 46, 22),
        (30, 0, 34, 8),
        (57, 0, 64, 6),
        (36, 35, 40, 42),
        (18, 22, 22, 29),
    ):
        solid |= (left < x) & (x < right) & (bottom < y) & (y < top)
    for across, up, radius in ((19, 14, 2.0), (44, 15, 1.5), (60, 22, 1.5), (58, 38, 2.0), (11, 39, 1.2)):
        solid |= np.hypot(x - across, y - up) < radius
    return GridMap((solid * OCCUPIED).astype(np.int8), 0.1, Pose(0.0, 0.0, 0.0))


@dataclass(frozen=True, eq=False)
class Moment:
    """One tick: the robot's state, `v² / (l cos² steering)`, and the governor's assessment and projected goal."""

    time: float
    z: Array
    steering_gain: float
    assessment: Assessment
    goal: Array


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What the robot knew when it replanned, at `moments[tick]`."""

    tick: int
    map: GridMap
    hits: Array
    path: Array


@dataclass(frozen=True, eq=False)
class Navigation:
    """A drive to the goal region, whose squared radius is the bound at rest."""

    world: GridMap
    at_rest: float
    moments: list[Moment] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)


def navigate(seed: int = 0) -> Navigation:
    """Drive with the Lyapunov bound and the Euclidean metric, as the paper does, until the goal region is reached.

    Raises `GovnavError` if the car leaves the operating profile or runs out of time.
    """
    lidar = {"x": 0.0, "field_of_view": math.tau, "beams": 720, "thinnest_obstacle": 1.0}
    vehicle = change_vehicle(load_vehicle("golf_cart"), lidar=lidar)
    world, history = corridor(), History(vehicle)
    scanner, reader = Scanner(vehicle, World(world), Errors.NONE), FrontEnd(vehicle, history)
    grid, free_space, rules = OccupancyGrid(vehicle), FreeSpace(vehicle), derive_rules(vehicle)
    plant, random = JerkPlant(PARAMETERS, START), np.random.default_rng(seed)
    governor = ReferenceGovernor(lyapunov_bank(PARAMETERS.system()), START[:2], GAIN, EPSILON)
    run = Navigation(world, governor.bank.bound(np.zeros(6)))

    for tick in itertools.count():
        now, car = tick * PERIOD, plant.state
        pose = Pose(car.x, car.y, car.yaw)
        history.add(Odometry(now, pose, car.speed))
        if tick % SCAN_TICKS == 0:
            reader.add(scanner.scan(now, [pose]))
            for sweep in reader.take(now):
                grid.add(sweep)
                free_space.add(sweep)
        if tick % PLAN_TICKS == 0:
            x, y = governor.g.tolist()
            path = np.vstack(
                [governor.g, find_route(grid.obstacles(), rules, (x, y), GOAL, INFLATION)[0][1:, :2], GOAL]
            )
            if (known := grid.snapshot()) is not None:
                run.snapshots.append(Snapshot(tick, known, sweep.points(), path))
        z = plant.z
        assessment = governor.step(z, path, lambda g, metric: free_space.distance(g, SIGHT, metric), PERIOD)
        gain = steering_gain(car.speed, car.steering, PARAMETERS.wheelbase)
        run.moments.append(Moment(now, z, gain, assessment, governor.goal))
        if math.dist(z[:2], GOAL) ** 2 <= run.at_rest:
            break
        if now > TIME_LIMIT:
            raise GovnavError(f"the robot has not reached the goal region in {TIME_LIMIT:g} s")
        plant.advance(governor.g, random_noise(random, PARAMETERS.noise), PERIOD)
    return run
