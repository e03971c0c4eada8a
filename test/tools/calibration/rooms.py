"""Drives with scans, of simulated cars whose sensors have known faults, and bags that hold them."""

import math
from functools import cache

import numpy as np

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.messages import Command, Imu, Scan
from govnav.vehicle_file import change_vehicle, parse_vehicle
from govnav_sim.grades import Grade, graded
from govnav_sim.plant import PlantKind
from govnav_sim.simulator import Simulator
from govnav_sim.world import World
from govnav_tools.calibration.bag import ImuSamples, Recording
from govnav_tools.calibration.calibrate import calibrate
from tools.calibration.drives import EPOCH, NOMINAL, Messages

TAPE = {
    "name": "my_car",
    "body": NOMINAL.body.model_dump(),
    "steering": {"left": 0.4189, "right": 0.4189, "rate": 3.2},
    "drive": {"forward": 2.0, "reverse": 1.0, "acceleration": 3.0, "lateral_acceleration": 3.0, "braking": 6.0},
    "lidar": {"x": 0.27},
}
"""What a tape measure shows. The lidar is really 4 cm further back, and askew."""
MEASURED_BY_HAND = parse_vehicle(TAPE)
MOUNT = {"x": 0.23, "y": 0.0, "yaw": 0.04}
WRONG_TF = Pose(0.04, 0.0, 0.0)


GYRO = {"rate": 100.0, "axis": (0.004, -0.003, -0.0167), "bias": -0.012, "delay": 0.018, "latency": 0.004}
"""The VESC's sends degrees a second, and lies askew on its back."""


def true_car(grade, **sections):
    if grade is Grade.RACECAR:  # Half the scans, with half the beams, are far cheaper to match.
        sections["lidar"] = {"rate": 20.0, "beams": 541}
    if grade is Grade.VESC:
        sections["imu"] = GYRO | {"scale_error": 0.0, "bias_error": 0.0, "heading_error": 0.0005}
    return change_vehicle(change_vehicle(graded(NOMINAL, grade), lidar=MOUNT), **sections)


def room_map(scale=1.0):
    """10 m square times `scale`, with cupboards along its walls."""
    cells, rng = np.zeros((200, 200), np.int8), np.random.default_rng(0)
    for _ in range(4):
        for start in range(10, 190, 36):
            cells[: rng.integers(5, 16), start : start + rng.integers(10, 22)] = 100
        cells = np.rot90(cells).copy()
    return GridMap(cells, 0.05 * scale, Pose(-5.0 * scale, -5.0 * scale, 0.0))


class Driver:
    """Someone who jerks both sticks, and keeps to the middle of a room that is `scale` times the usual size."""

    def __init__(self, car, seed=0, scale=1.0):
        self._car, self._rng, self._scale = car, np.random.default_rng(seed), scale
        self._command, self._change = (0.0, 0.0), 1.0

    def command(self, now, pose):
        """Return the speed and the steering."""
        car, rng, home, pace = self._car, self._rng, pose.inverse(), self._car.drive.forward / 2
        if now >= self._change:
            self._change = now + rng.uniform(0.4, 0.8) * self._scale / pace
            speed, most = pace * rng.choice([0.0, 0.6, 1.0, 1.0, 1.4, 1.7]), 0.95 * car.steering.left
            grip = 0.83 * car.drive.lateral_acceleration
            lock = min(most, math.atan(grip * car.body.wheelbase / max(speed, 0.1) ** 2))
            self._command = speed, rng.uniform(-lock, lock)
            if math.hypot(home.x, home.y) > 1.2 * self._scale and home.x < abs(home.y):
                self._command = min(speed, pace), math.copysign(most, home.y)
        return self._command


def as_recording(odometry, commands, scans, mount, imu=()):
    """`odometry` has rows of (time, x, y, yaw, speed, latency), and `imu` of (stamp, arrival, rates, acceleration)."""
    rows = np.array(odometry)
    rows[:, 3] = np.unwrap(rows[:, 3])
    imu = ImuSamples("/imu", *map(np.array, zip(*imu, strict=True))) if imu else None
    return Recording(rows[:, :5], np.array(commands), scans=scans, latencies=rows[:, 5], mount=mount, imu=imu)


def drive_by_hand(car, flaws, seconds, seed=0):
    """The `seed` is the driver's: the car's errors are the same each time."""
    simulator = Simulator(World(room_map()), car, Pose(0.0, 0.0, 0.0), plant=PlantKind.DYNAMIC, flaws=flaws)
    driver, commands, odometry, scans, imu = Driver(car, seed), [], [], [], []
    for tick in range(round(seconds * 200)):
        command = driver.command(now := tick / 200, simulator.state.pose)
        if tick % 4 == 0:
            commands.append((now, *command))
            simulator.command(Command(now, *command))
        for message in simulator.advance(now + 0.005):
            if isinstance(message, Scan):
                scans.append((now + 0.005, message))
            elif isinstance(message, Imu):
                imu.append((message.stamp, now + 0.005, message.rates, message.acceleration))
            else:
                odometry.append((message.stamp, *message.pose, message.speed, now + 0.005 - message.stamp))
    assert simulator.contact is None
    return as_recording(odometry, commands, scans, WRONG_TF, imu)


@cache
def recorded(grade: Grade, seconds=16, seed=0):
    return drive_by_hand(true_car(grade), grade.flaws, seconds, seed)


@cache
def calibrated(grade):
    return calibrate(recorded(grade), MEASURED_BY_HAND)


class RoomMessages(Messages):
    """Adds scans, and transforms."""

    def framed(self, time, frame):
        header = self.header(EPOCH + time)
        header.frame_id = frame
        return header

    def transform(self, time, parent, child, x, y, yaw):
        turn = self.make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = self.make("geometry_msgs/Transform", self.make("geometry_msgs/Vector3", x, y, 0.0), turn)
        link = self.make("geometry_msgs/TransformStamped", self.framed(time, parent), child, pose)
        return self.make("tf2_msgs/TFMessage", [link])

    def sensors(self, recording):
        """The odometry is on /tf alone."""
        yield "/tf_static", EPOCH, self.transform(0.0, "base_link", "laser", *recording.mount)
        for (time, *pose, _), late in zip(recording.odometry.tolist(), recording.latencies, strict=True):
            yield "/tf", EPOCH + time + late, self.transform(time, "odom", "base_link", *pose)
        for arrival, scan in recording.scans:
            last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
            layout = (
                scan.angle_min,
                last,
                scan.angle_increment,
                scan.time_increment,
                0.0,
                scan.range_min,
                scan.range_max,
            )
            arrays = scan.ranges.astype(np.float32), np.zeros(0, np.float32)
            yield (
                "/scan",
                EPOCH + arrival,
                self.make("sensor_msgs/LaserScan", self.framed(scan.stamp, "laser"), *layout, *arrays),
            )


def write_room_bag(path, recording):
    messages = RoomMessages()
    return messages.write(path, messages.sensors(recording), messages.commands(recording.commands))
