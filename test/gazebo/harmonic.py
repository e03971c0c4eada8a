"""Runs a car and a world in Gazebo Harmonic, one exchange of messages and joint commands at a time."""

import contextlib
import math
import os
import shlex
import signal
import subprocess
import uuid
from array import array
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from govnav.geometry import Pose
from govnav.messages import Odometry, Scan
from govnav_ros.convert import header
from govnav_ros.gazebo_joints import Joints
from govnav_tools.gazebo.sdf import add, add_system
from govnav_tools.gazebo.world import STEP

STEPS = 2
"""Physics steps in each exchange."""


@dataclass
class Exchange:
    """Gazebo's time, and what it has sent since the last exchange, each with the name of its frame."""

    time: float = 0.0
    messages: list = field(default_factory=list)
    contact: bool = False


def joint_topics(car):
    """The topics of a model's joint controllers, in the order of `Joints`."""
    topics = {plugin.findtext("joint_name"): plugin.findtext("topic") for plugin in car.iter("plugin")}
    return [topics[name] for name in Joints._fields]


def sensor_topics(car):
    """The topic of each sensor's scans or clouds, by its frame."""
    return {
        each.findtext("gz_frame_id"): each.findtext("topic") + "/points" * is_3d
        for each in car.iterfind(".//sensor[gz_frame_id]")
        for is_3d in [each.find("camera") is not None or each.find(".//vertical") is not None]
    }


class Gazebo:
    def __init__(self, relay, mount, folder):
        self._relay, self._mount, self._folder = relay, mount, folder

    def _cloud(self, frame, stamp, serial, *layout):
        """The message that ros_gz_bridge makes. Gazebo counts its datatypes from 0, and ROS from 1."""
        sizes = dict(zip(("height", "width", "point_step", "row_step"), map(int, layout[:4]), strict=True))
        cloud, path = PointCloud2(header=header(float(stamp), frame), **sizes), self._folder / f"{serial}.cloud"
        for name, offset, kind in (each.split(":") for each in layout[4:]):
            cloud.fields.append(PointField(name=name, offset=int(offset), datatype=int(kind) + 1, count=1))
        cloud.data = array("B", path.read_bytes())
        path.unlink()
        return cloud

    def step(self, joints):
        print(*joints, file=self._relay.stdin, flush=True)
        exchange = Exchange()
        for line in self._relay.stdout:
            kind, frame, *words = line.split()
            if kind == "cloud":
                exchange.messages.append((frame, self._cloud(frame, *words)))
                continue
            stamp, *values = map(float, words)
            if kind == "clock":
                exchange.time = stamp
                return exchange
            if kind == "odometry":
                x, y, z, w, speed = values
                exchange.messages.append((frame, Odometry(stamp, Pose(x, y, 2 * math.atan2(z, w)), speed)))
            elif kind == "scan":
                scan = Scan(stamp, *values[:2], 0.0, *values[2:4], np.array(values[4:]), self._mount)
                exchange.messages.append((frame, scan))
            exchange.contact |= kind == "contact"
        raise AssertionError("Gazebo has stopped answering")


@contextlib.contextmanager
def running(world_text, car_text, start, folder):
    """The files are used as they are, but for a contact sensor on the body. Afterwards Gazebo's log holds no error."""
    root, car = ElementTree.fromstring(world_text), ElementTree.fromstring(car_text).find("model")
    ElementTree.SubElement(car, "pose").text = f"{start.x} {start.y} 0 0 0 {start.yaw}"
    lidar, contact = car.find("link/sensor"), {"collision": "body", "topic": "/contact"}
    add(car.find("link"), "sensor", "contact", contact=contact).set("type", "contact")
    add_system(root.find("world"), "Contact")
    root.find("world").append(car)
    ElementTree.ElementTree(root).write(folder / "world.sdf")
    x, y, *_, yaw = map(float, lidar.findtext("pose").split())

    environment = os.environ | {"GZ_IP": "127.0.0.1", "GZ_PARTITION": uuid.uuid4().hex, "GZ_HOMEDIR": str(folder)}
    server = [*shlex.split(os.environ["GAZEBO_COMMAND"]), "sim", "-s", "--headless-rendering", folder / "world.sdf"]
    topics = [car.findtext(".//odom_topic"), contact["topic"], *joint_topics(car), "--", *sensor_topics(car).values()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        (folder / "gazebo.log").open("w") as log,
        subprocess.Popen(server, env=environment, stdout=log, stderr=log, start_new_session=True) as gazebo,
        subprocess.Popen(
            [os.environ["GAZEBO_RELAY"], str(STEPS), str(STEP), *topics], env=environment, cwd=folder, **pipes
        ) as relay,
    ):
        try:
            yield Gazebo(relay, Pose(x, y, yaw), folder)
        finally:
            relay.kill()
            os.killpg(gazebo.pid, signal.SIGKILL)
    assert "[Err]" not in (text := (folder / "gazebo.log").read_text()), text
