"""Recorded drives of a simulated car whose true values are known, and bags that hold them."""

import math

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from govnav.geometry import Pose
from govnav.messages import Command
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.noise import Errors
from govnav_sim.odometry import Odometer
from govnav_sim.plant import PlantKind, build_plant
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.topics import COMMANDS, ODOMETRY, message_types

NOMINAL = load_vehicle()
TRUE = change_vehicle(
    NOMINAL,
    steering={"lag": 0.11, "gain": 0.87, "bias": 0.03},
    drive={"lag": 0.22, "dead_band": 0.3},
    timing={"delay": 0.075},
)
EPOCH = 1_750_000_000


def teleoperation(vehicle, seed, seconds):
    """Rows of (time, speed, steering) like a person's: a slow ramp from rest, then jerks on both sticks."""
    rng, times = np.random.default_rng(seed), np.arange(0, seconds, 0.02)

    def sticks(low, high, shortest, longest):
        changes = np.cumsum(rng.uniform(shortest, longest, len(times)))
        return rng.uniform(low, high, len(times))[np.searchsorted(changes, times)]

    top = vehicle.drive.forward
    speed = np.where(times < 8, np.maximum(times - 2, 0) * top / 16, sticks(-vehicle.drive.reverse, top, 0.8, 2.0))
    steering = sticks(-vehicle.steering.right, vehicle.steering.left, 0.4, 1.2)
    reachable = np.arctan(vehicle.drive.lateral_acceleration * vehicle.body.wheelbase / np.maximum(speed**2, 1e-9))
    return np.column_stack([times, speed, np.clip(steering, -reachable, reachable)])


def record(vehicle=TRUE, seed=0, seconds=50, kind=PlantKind.KINEMATIC, errors=Errors.RANDOM, commands=None):
    """Return the recording of a drive, and the plant that made it."""
    commands = teleoperation(vehicle, seed, seconds) if commands is None else commands
    plant, odometer = build_plant(kind, vehicle, Pose(3, -2, 2.5), errors, seed), Odometer(vehicle, errors, seed)
    rows = []
    for time, speed, steering in commands.tolist():
        plant.advance(time)
        plant.command(Command(time, speed, steering))
        seen = odometer.measure(plant.advance(time + 0.007))
        rows.append((seen.stamp, *seen.pose, seen.speed))
    odometry = np.array(rows)
    odometry[:, 3] = np.unwrap(odometry[:, 3])
    return Recording(odometry, commands), plant


class Messages:
    """Builds the messages of a recording, for ROS 1 or ROS 2. Each is (topic, time received, message)."""

    def __init__(self, ros1=False):
        self.ros1, self.store = ros1, message_types()
        if ros1:
            ackermann = {name: self.store.fielddefs[name] for name in COMMANDS[:2]}
            self.store = get_typestore(Stores.ROS1_NOETIC)
            self.store.register(ackermann)

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/") if "/msg/" not in name else name](*fields)

    def header(self, time):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return self.make("std_msgs/Header", *([0] if self.ros1 else []), stamp, "odom")

    def twist(self, speed, yaw_rate):
        vector = self.store.types["geometry_msgs/msg/Vector3"]
        return self.make("geometry_msgs/Twist", vector(speed, 0.0, 0.0), vector(0.0, 0.0, yaw_rate))

    def odometry(self, rows, topic="/odom", clock=EPOCH):
        for time, x, y, yaw, speed in rows.tolist():
            turn = self.make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
            pose = self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", x, y, 0.0), turn)
            pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
            twist = self.make("geometry_msgs/TwistWithCovariance", self.twist(speed, 0.0), np.zeros(36))
            yield topic, EPOCH + time + 0.002, self.make(ODOMETRY[0], self.header(clock + time), "base", pose, twist)

    def commands(self, rows, topic="/drive", kind=COMMANDS[0], clock=EPOCH):
        for time, speed, steering in rows.tolist():
            if "Ackermann" in kind:
                message = self.make(COMMANDS[1], steering, 0.0, speed, 0.0, 0.0)
            else:
                message = self.twist(speed, speed * math.tan(steering) / NOMINAL.body.wheelbase)
            if kind.endswith("Stamped"):
                message = self.make(kind, self.header(0 if clock is None else clock + time), message)
            yield topic, EPOCH + time + 0.002, message

    def write(self, path, *streams, storage=rosbag2.StoragePlugin.SQLITE3):
        with rosbag1.Writer(path) if self.ros1 else rosbag2.Writer(path, version=8, storage_plugin=storage) as bag:
            self.fill(bag, *streams)
        return path

    def fill(self, bag, *streams):
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        connections = {}
        for topic, time, message in sorted((entry for stream in streams for entry in stream), key=lambda e: e[1]):
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=self.store)
            bag.write(connections[topic], round(time * 1e9), serialize(message, message.__msgtype__))


def write_bag(path, recording, **options):
    messages = Messages(ros1=path.suffix == ".bag")
    return messages.write(path, messages.odometry(recording.odometry), messages.commands(recording.commands), **options)
