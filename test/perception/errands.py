"""A car with wheels that lie, driven along arcs, whose messages go through the odometer to the governor's inputs."""

import math

import numpy as np

from govnav.geometry import Pose
from govnav.messages import Odometry, Scan
from govnav.perception.inputs import Inputs
from govnav.stack import build_odometer
from govnav.vehicle import Drift
from perception.scenes import CAR, changed

ORDINARY = changed(CAR, drift=Drift.model_validate({}).model_dump(), lidar={"rate": 25.0, "beams": 720})
ORIGIN = Pose(0.0, 0.0, 0.0)


def arc(distance, turn):
    chord = distance * float(np.sinc(turn / math.tau))
    return Pose(chord * math.cos(turn / 2), chord * math.sin(turn / 2), turn)


class Errand:
    """The wheels report `scale` times the distance, and `veer` (rad/m) more turn. `log` holds (output, true pose)."""

    def __init__(self, scene, vehicle=ORDINARY, scale=1.0, veer=0.0, start=ORIGIN):
        self.scene, self.vehicle, self.scale, self.veer = scene, vehicle, scale, veer
        self.odometer, self.inputs = build_odometer(vehicle), Inputs(vehicle)
        self.true = self.wheels = start
        self.wander = lambda now: 0.0
        self.log, self.rng, self.matching, self.each_tick = [], np.random.default_rng(0), True, lambda: None

    def drive(self, distance, curvature=0.0, speed=1.0):
        step, lidar = math.copysign(0.02 * speed, distance), self.vehicle.lidar
        angles, mount = np.linspace(-0.5, 0.5, lidar.beams) * lidar.field_of_view, Pose(lidar.x, 0.0, 0.0)
        for _ in range(round(distance / step)):
            now = 0.02 * len(self.log)
            if len(self.log) % 2 == 0:
                x, y, yaw = self.true.compose(mount)
                with np.errstate(divide="ignore", invalid="ignore"):
                    ranges = self.scene.cast(x, y, yaw + angles)
                ranges += self.rng.uniform(-1, 1, lidar.beams) * np.clip(lidar.far_error * ranges**2, 0.01, 1.0)
                stamp = now + self.wander(now)
                scan = Scan(stamp, angles[0], angles[1] - angles[0], 0.0, 0.06, lidar.range, ranges, mount)
                self.inputs.on_scan(scan)
                if self.matching:
                    self.odometer.on_scan(scan)
            output = self.odometer.on_odometry(Odometry(now, self.wheels, self.scale * step / 0.02))
            self.inputs.on_odometry(output)
            self.inputs.update(now, at_rest=not self.log)
            self.log.append((output, self.true))
            self.each_tick()
            self.true = self.true.compose(arc(step, step * curvature))
            self.wheels = self.wheels.compose(arc(self.scale * step, step * (curvature + self.veer)))
        return self

    @property
    def error(self):
        output, true = self.log[-1]
        return true.inverse().compose(output.pose)

    def is_free(self, points):
        """Return which true positions the governor holds free, placed by where it believes the car to be."""
        output, true = self.log[-1]
        x, y, yaw = output.pose.compose(true.inverse())
        placed = complex(x, y) + (np.asarray(points, float) @ [1, 1j]) * np.exp(1j * yaw)
        return self.inputs.is_free(np.column_stack([placed.real, placed.imag]))
