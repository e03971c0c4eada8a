"""Rooms of boxes, and the whole stack driving in them."""

import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Pose
from govnav.grid_map import OCCUPIED, GridMap
from govnav.mapping.obstacles import index_points
from govnav.mapping.occupancy import OccupancyGrid
from govnav.planning import Phase
from govnav.planning.rules import ANYWHERE, derive_rules
from govnav.planning.search.hybrid import Scene
from govnav.planning.search.visibility import sight_from
from govnav.vehicle_file import load_vehicle
from govnav_sim.loop import Loop, build_stack
from govnav_sim.options import BoundKind, Options
from govnav_sim.simulator import Simulator
from govnav_sim.world import World

CAR = load_vehicle()
RULES = derive_rules(CAR)
ORIGIN = Pose(0.0, 0.0, 0.0)
CELL = 0.025


def car_with(section, **settings):
    return CAR.model_copy(update={section: getattr(CAR, section).model_copy(update=settings)})


def room(inside, *boxes, turn=0.0):
    """Return the map of a walled room with solid boxes in it. Each is (left, bottom, right, top)."""
    left, bottom, right, top = inside
    x = np.arange(left - 0.2, right + 0.2, CELL) + CELL / 2
    y = (np.arange(bottom - 0.2, top + 0.2, CELL) + CELL / 2)[:, None]
    masks = [(x > box[0]) & (y > box[1]) & (x < box[2]) & (y < box[3]) for box in (inside, *boxes)]
    solid = ~masks[0] | np.any(masks[1:], axis=0)
    origin = Pose(0.0, 0.0, turn).compose(Pose(left - 0.2, bottom - 0.2, 0.0))
    return GridMap(np.where(solid, OCCUPIED, 0).astype(np.int8), CELL, origin)


def scene_of(world, vehicle=CAR):
    """Return the scene of a map, or of rows of (x, y), for a car that has seen everything."""
    grid = OccupancyGrid(vehicle)
    if isinstance(world, GridMap):
        grid.set_prior(world)
    obstacles = grid.obstacles() if isinstance(world, GridMap) else index_points(np.array(world).reshape(-1, 2), 0.3)
    return Scene(obstacles, sight_from(vehicle, grid.tiles, None), np.zeros((0, 4)), derive_rules(vehicle), ANYWHERE)


def geometry(poses):
    """Return each step's direction, curvature and length, from the poses alone, after checking that it rolls."""
    turn = np.diff(np.unwrap(poses[:, 2]))
    steps = np.diff(poses[:, 0] + 1j * poses[:, 1]) * np.exp(-1j * (poses[:-1, 2] + turn / 2))
    assert np.abs(steps.imag / steps.real).max() < 0.01
    return np.sign(steps.real), turn / steps.real, np.abs(steps)


def assert_drivable(poses, rules=RULES):
    directions, curvature, lengths = geometry(poses)
    same_leg = directions[1:] == directions[:-1]
    assert lengths.max() < 1.1 * rules.spacing
    assert -1.02 * rules.right < curvature.min() and curvature.max() < 1.02 * rules.left
    assert np.abs(np.diff(curvature) * 2 / (lengths[1:] + lengths[:-1]))[same_leg].max() < 1.02 * rules.slope


def polyline(*corners, step=0.05):
    pairs = zip(corners, corners[1:], strict=False)  # noqa: RUF007
    pieces = [np.linspace(a, b, math.ceil(math.dist(a, b) / step), endpoint=False) for a, b in pairs]
    return np.vstack([*pieces, corners[-1]])


class Drive:
    """The real planner, governor and controller on the simulated car. `plans` holds every plan that was sent."""

    def __init__(self, world, start=ORIGIN, vehicle=CAR, obstacles=(), **options):
        options = replace(Options(vehicle, bound=BoundKind.LYAPUNOV), **options)
        self.simulator = Simulator(World(world), vehicle, Pose(*start), obstacles=obstacles)
        self.loop = Loop(self.simulator, build_stack(options), options)
        self.planner, self.plans = self.loop.stack.planner, []
        deliver = self.loop.stack.governor.on_plan
        self.loop.stack.governor.on_plan = lambda plan: (self.plans.append(plan), deliver(plan))

    def run(self, seconds):
        """Drive until the planner is done or this much more time has passed, and return its status."""
        end = self.simulator.state.t + seconds
        while self.simulator.state.t < end and self.planner.status.phase not in (Phase.REACHED, Phase.FAILED):
            self.loop.tick()
            assert not self.simulator.contact
        return self.planner.status

    def arrives(self, x, y, yaw=None, within=40.0):
        status, state = self.run(within), self.simulator.state
        assert status.phase is Phase.REACHED, status
        assert math.hypot(state.x - x, state.y - y) <= CAR.goal.position and abs(state.speed) < 0.05
        assert yaw is None or abs(math.remainder(state.yaw - yaw, math.tau)) <= CAR.goal.heading

    def fails(self, failure, within=60.0):
        status = self.run(within)
        assert (status.phase, status.failure) == (Phase.FAILED, failure), status
        assert abs(self.simulator.state.speed) < 0.01

    @property
    def track(self):
        return self.simulator.trajectory()[:, 1:3]

    @property
    def reversals(self):
        speed = self.simulator.trajectory()[:, 5]
        return int(np.count_nonzero(np.diff(np.sign(speed[np.abs(speed) > 0.05]))))

    def gap_to(self, points):
        """Return how near the car came to each point."""
        return np.linalg.norm(self.track[::3, None] - np.asarray(points)[None], axis=2).min(axis=0)
