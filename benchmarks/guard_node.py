"""How long the guard holds a safe command over DDS, and what its two processes cost, on the system clock.

    python -m benchmarks.guard_node [--seconds 20] [--rates 20 50 200] [--sensors hokuyo]

This process is the car and the driver, and is not counted. The car circles in an empty room. Needs ROS.
"""

from __future__ import annotations

import argparse
import importlib.util
import itertools
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.nodes import START_PATIENCE, cpu_seconds, megabytes, spread
from benchmarks.report import command, table
from govnav.errors import GovnavError
from govnav.geometry import Array, Pose
from govnav.grid_map import GridMap
from govnav.vehicle import Vehicle
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_ros.settings import CarSettings
from govnav_sim.grades import Grade, graded
from govnav_sim.ros.processes import GUARD, Processes, node_command
from govnav_sim.simulator import Simulator
from govnav_sim.world import World

SPEED, STEERING = 1.5, 0.15  # m/s and rad
TAG, TAGS = 1e-6, 10_000  # m/s by which each command's speed differs from the last, and how many differ


class Bench:
    """The car, and a driver with a clock of its own, so that its commands fall anywhere between the sensors'."""

    def __init__(self, node: Any, vehicle: Vehicle) -> None:
        from ackermann_msgs.msg import AckermannDriveStamped

        from govnav_ros.inbox import Inbox, best_effort
        from govnav_sim.ros.car import RosCar

        cells = np.pad(np.zeros((200, 240), np.int8), 2, constant_values=100)
        simulator = Simulator(World(GridMap(cells, 0.05, Pose(-6.1, -3.0, 0.0))), vehicle, Pose(0.0, 0.0, 0.0))
        self.car = RosCar(node, CarSettings.parse({}), simulator, time.time())
        self.rate, self.ended = 20.0, threading.Event()
        self._kind, self._publisher = (
            AckermannDriveStamped,
            node.create_publisher(AckermannDriveStamped, "drive_raw", 1),
        )
        self._inboxes = [Inbox(node, self._kind, topic, best_effort(200)) for topic in ("drive_raw", "drive")]
        self._published: tuple[dict[Any, float], ...] = {}, {}

    def drive(self) -> None:
        """Send commands at `rate` until `ended`."""
        for count in itertools.count():
            if self.ended.wait(1 / self.rate):
                return
            message = self._kind()
            message.drive.speed, message.drive.steering_angle = SPEED + TAG * (count % TAGS), STEERING
            self._publisher.publish(message)

    def run_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """Run the car, and return whether `done()` came true in time."""
        deadline = time.monotonic() + seconds
        while not done() and time.monotonic() < deadline:
            self.car.follow_system_clock()
            for inbox, published in zip(self._inboxes, self._published, strict=True):
                for message, when in inbox.with_times():
                    published.setdefault((message.drive.speed, message.drive.steering_angle), when)
        return done()

    def latencies(self, rate: float, seconds: float) -> tuple[int, Array]:
        """Return how many commands were sent, and the seconds until each one that passed was first sent on."""
        self.rate, self._published = rate, ({}, {})
        self.run_until(bool, seconds)
        asked, sent = self._published
        return len(asked), np.array([sent[each] - when for each, when in asked.items() if sent.get(each, 0.0) > when])


def measure(bench: Bench, vehicle: Path, rates: Sequence[float], seconds: float) -> None:
    """Start the nodes, and print the figures."""
    simulator, rows = bench.car.simulator, []
    with Processes() as processes:
        for name in GUARD:
            processes.start(name, node_command(name, {"vehicle": str(vehicle)}), stderr=subprocess.DEVNULL)
        bench.run_until(lambda: simulator.state.speed > 0.9 * SPEED or bool(processes.ended()), START_PATIENCE)
        if simulator.state.speed < 0.9 * SPEED:
            raise GovnavError("the car did not set off; try guard.launch.py")
        pids = [processes.children[name].pid for name in GUARD]
        for rate in rates:
            before = [cpu_seconds(pid) for pid in pids]
            count, latencies = bench.latencies(rate, seconds)
            shares = [
                f"{100 * (cpu_seconds(pid) - then) / seconds:.0f}" for pid, then in zip(pids, before, strict=True)
            ]
            rows.append([f"{rate:g}", *spread(str(count), latencies), *shares])
        memory = " and ".join(f"{megabytes(pid)[0]:.0f}" for pid in pids)
    header = ["Hz", "Commands", "Sent on", "Median, ms", "99th percentile", "Most", "Guard, % of a core", "Watchdog"]
    print(table(header, rows), end="\n\n")
    print(
        f"The guard and its watchdog take {memory} MB. Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores."
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=20.0, help="at each rate")
    parser.add_argument("--rates", type=float, nargs="+", default=[20.0, 50.0, 200.0], help="the driver's, in Hz")
    parser.add_argument("--sensors", type=Grade, default=Grade.HOKUYO, help="a grade of sensors")
    args = parser.parse_args(argv)
    if importlib.util.find_spec("govnav_msgs") is None:
        raise GovnavError("this benchmark needs ROS: run scripts/setup, then '. scripts/activate'")
    import rclpy

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init(args=[])
    bench = Bench(rclpy.create_node("benchmark"), vehicle := graded(load_vehicle(), args.sensors))
    (driver := threading.Thread(target=bench.drive)).start()
    try:
        with tempfile.TemporaryDirectory() as folder:
            save_vehicle(vehicle, file := Path(folder, "vehicle.yaml"))
            measure(bench, file, args.rates, args.seconds)
    finally:
        bench.ended.set()
        driver.join()
        rclpy.try_shutdown()
    return int(bench.car.simulator.contact is not None)


if __name__ == "__main__":
    command(main)
