"""Runs the Harmonic car and world in Gazebo Classic 11, one exchange of state and joint commands at a time."""

from __future__ import annotations

import contextlib
import select
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from govnav.geometry import Pose
from govnav_sim.gazebo.sdf import add

STEPS = 2
"""Physics steps in each exchange."""

# Gazebo gets its own network, mounts and process ids: it reaches nothing, and leaves nothing behind.
LAUNCH = """
ip link set lo up && mount -t proc proc "$1/proc" && mount --rbind /dev "$1/dev" &&
exec chroot "$1" /usr/bin/env -i PATH=/usr/bin:/bin HOME="$2" /bin/bash -c '
. /usr/share/gazebo/setup.sh
export GAZEBO_MODEL_DATABASE_URI= GAZEBO_MASTER_URI=http://127.0.0.1:11345 GAZEBO_IP=127.0.0.1 IGN_IP=127.0.0.1
exec gzserver --verbose --seed 1 "$HOME/world.sdf"'
"""


@dataclass(frozen=True)
class State:
    time: float
    pose: Pose
    speed: float
    contacts: int
    ranges: np.ndarray


def controllers(car):
    """The joint controllers of a Harmonic model, by their topics."""
    return {plugin.findtext("topic"): plugin for plugin in car.iter("plugin") if plugin.findtext("joint_name")}


def translate(world_text, car_text, start, socket_path):
    """One Classic world. Links, joints and obstacles are untouched; only the systems and the lidar's type change."""
    root, car = ElementTree.fromstring(world_text), ElementTree.fromstring(car_text).find("model")
    world, sensor = root.find("world"), car.find("link/sensor")
    joints = controllers(car).values()
    for parent in (world, car):
        for plugin in parent.findall("plugin"):
            parent.remove(plugin)

    period = 1 / float(sensor.findtext("update_rate"))
    plugin = add(car, "plugin", "lockstep", socket=socket_path, steps=STEPS, scan_period=period)
    plugin.set("filename", "/rig/liblockstep.so")
    for controller in joints:
        add(plugin, "joint", name=controller.findtext("joint_name"), cmd_max=controller.findtext("cmd_max", "0"))

    sensor.set("type", "ray")
    sensor.find("lidar").tag = "ray"
    sensor.find("always_on").text = "false"  # The plugin takes each scan, so that none is stale.
    sensor.remove(sensor.find("gz_frame_id"))
    add(car, "pose").text = f"{start.x} {start.y} 0 0 0 {start.yaw}"
    world.append(car)
    add(world.find("physics"), "real_time_update_rate").text = "0"
    # With its default 50 iterations, ODE's motors are soft enough to add 7 ms to the car's delay.
    add(world.find("physics"), "ode", solver={"type": "quick", "iters": 500})
    return ElementTree.tostring(root, encoding="unicode")


class Gazebo:
    """Call `read` and `write` in turn. Physics waits for `write`."""

    def __init__(self, connection):
        self._connection, self._stream = connection, connection.makefile("rb")

    def read(self) -> State:
        now, x, y, yaw, speed, contacts, beams = self._doubles(7).tolist()
        return State(now, Pose(x, y, yaw), speed, int(contacts), self._doubles(int(beams)))

    def write(self, targets):
        """Send a value for each of `controllers(car)`."""
        self._connection.sendall(np.array(targets, dtype=float).tobytes())

    def _doubles(self, count):
        data = self._stream.read(8 * count)
        if len(data) != 8 * count:
            raise RuntimeError("Gazebo has ended")
        return np.frombuffer(data)


@contextlib.contextmanager
def running(root: Path, world_text: str, car_text: str, start: Pose, log: Path) -> Iterator[Gazebo]:
    """Start Gazebo from the folder that setup.sh filled."""
    with tempfile.TemporaryDirectory(dir=root / "tmp") as folder, socket.socket(socket.AF_UNIX) as server:
        inside = f"/tmp/{Path(folder).name}"
        Path(folder, "world.sdf").write_text(translate(world_text, car_text, start, f"{inside}/socket"))
        server.bind(f"{folder}/socket")
        server.listen()
        isolated = ["unshare", "--net", "--mount", "--pid", "--kill-child"]
        with log.open("w") as output:
            process = subprocess.Popen(
                [*isolated, "sh", "-c", LAUNCH, "sh", root, inside], stdout=output, stderr=subprocess.STDOUT
            )
        try:
            deadline = time.monotonic() + 120
            while not select.select([server], [], [], 0.2)[0]:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"Gazebo did not start: see {log}")
            with server.accept()[0] as connection:
                connection.settimeout(120)
                yield Gazebo(connection)
        finally:
            process.kill()
            process.wait()
