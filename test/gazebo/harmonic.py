"""Runs a car and a world in Gazebo Harmonic, one exchange of messages and joint commands at a time."""

import contextlib
import math
import os
import shlex
import signal
import subprocess
import uuid
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from govnav.geometry import Pose
from govnav.messages import Odometry, Scan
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


class Gazebo:
    def __init__(self, relay, mount):
        self._relay, self._mount = relay, mount

    def step(self, joints):
        print(*joints, file=self._relay.stdin, flush=True)
        exchange = Exchange()
        for line in self._relay.stdout:
            kind, frame, *words = line.split()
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
    topics = [car.findtext(".//odom_topic"), lidar.findtext("topic"), contact["topic"], *joint_topics(car)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        (folder / "gazebo.log").open("w") as log,
        subprocess.Popen(server, env=environment, stdout=log, stderr=log, start_new_session=True) as gazebo,
        subprocess.Popen(
            [os.environ["GAZEBO_RELAY"], str(STEPS), str(STEP), *topics], env=environment, **pipes
        ) as relay,
    ):
        try:
            yield Gazebo(relay, Pose(x, y, yaw))
        finally:
            relay.kill()
            os.killpg(gazebo.pid, signal.SIGKILL)
    assert "[Err]" not in (text := (folder / "gazebo.log").read_text()), text
