"""A car with wheels that lie, in a world of exact shapes, and the map that is drawn of that world."""

import math

import numpy as np

from govnav.geometry import Pose, transform, wrap
from govnav.grid_map import FREE, OCCUPIED, GridMap
from govnav.localization import Localizer
from govnav.messages import Odometry, Scan
from perception.errands import ORDINARY, arc
from perception.scenes import Scene, room

PERIOD = 0.02
HALL = Scene([(2.5, -2.5, 0.3), (-3, 1.5, 0.2)], [*room(5, 4), (3, 3, 0.4, 0.3, 0.5), (-1.5, -3, 0, 0.1, 1.0)])


def drawn(scene, resolution=0.05, yaw=0.0, half=7.0):
    """Return a map whose grid is turned by `yaw`. A cell is solid if its middle is inside a shape."""
    side, origin = round(2 * half / resolution), Pose(0, 0, yaw).compose(Pose(-half, -half, 0))
    middles = transform(origin, (np.indices((side, side))[::-1].reshape(2, -1).T + 0.5) * resolution)
    solid = np.zeros(len(middles), bool)
    for x, y, radius in scene.discs:
        solid |= np.hypot(*(middles - (x, y)).T) < radius
    for *pose, length, width in scene.boxes:
        solid |= (np.abs(transform(Pose(*pose).inverse(), middles)) < (length, width)).all(axis=1)
    return GridMap(np.where(solid, OCCUPIED, FREE).astype(np.int8).reshape(side, side), resolution, origin)


class Outing:
    """The wheels report `scale` times the distance, and `veer` (rad/m) more turn. `log` holds (fix, true pose)."""

    def __init__(self, scene, grid, start, scale=1.0, veer=0.0):
        self.scene, self.scale, self.veer, self.true, self.wheels = scene, scale, veer, start, Pose(30.0, -20.0, 2.0)
        self.localizer, self.log, self.ticks, self.rng = Localizer(ORDINARY, grid), [], 0, np.random.default_rng(0)

    def told(self, x=0.0, y=0.0, yaw=0.0):
        """Give the localizer a pose that is wrong by so much."""
        self.localizer.set_pose(Pose(self.true.x + x, self.true.y + y, self.true.yaw + yaw))
        return self

    def drive(self, seconds, speed=1.0, curvature=0.0):
        lidar, step = ORDINARY.lidar, speed * PERIOD
        angles, mount = np.linspace(-0.5, 0.5, lidar.beams) * lidar.field_of_view, Pose(lidar.x, 0.0, 0.0)
        for _ in range(round(seconds / PERIOD)):
            now = PERIOD * self.ticks
            self.localizer.on_odometry(Odometry(now, self.wheels, self.scale * speed))
            if self.ticks % 5 == 0:
                x, y, yaw = self.true.compose(mount)
                with np.errstate(divide="ignore", invalid="ignore"):
                    ranges = self.scene.cast(x, y, yaw + angles) + self.rng.normal(0, 0.008, lidar.beams)
                self.localizer.on_scan(Scan(now, angles[0], angles[1] - angles[0], 0.0, 0.06, 10.0, ranges, mount))
            self.log.append((self.localizer.step(now), self.true))
            self.true = self.true.compose(arc(step, step * curvature))
            self.wheels = self.wheels.compose(arc(self.scale * step, step * (curvature + self.veer)))
            self.ticks += 1
        return self

    def stand(self, seconds):
        return self.drive(seconds, 0.0)

    @property
    def fix(self):
        return self.log[-1][0]

    def states(self, seconds):
        """Return those of the last so many seconds."""
        return {fix.tracking for fix, _ in self.log[-round(seconds / PERIOD) :]}

    def is_within(self, distance, turn, seconds=PERIOD):
        """Return whether the car was placed so well (m, rad) throughout the last so many seconds."""
        return all(
            fix.is_placed and math.dist(fix.pose[:2], true[:2]) < distance and abs(wrap(fix.pose.yaw - true.yaw)) < turn
            for fix, true in self.log[-round(seconds / PERIOD) :]
        )
