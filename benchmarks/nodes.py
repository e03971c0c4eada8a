"""What the nodes cost while they drive a simulated car to and fro over DDS, on the system clock.

    python -m benchmarks.nodes [--seconds 40] [--map corridor] [--sensors hokuyo] [--busy 2]

The car drives twice: for up to 30 s to measure the cost, and for that long with probes on the nodes' own topics, to
time them. This process is the car, and is not counted. Needs ROS: . scripts/activate
"""

from __future__ import annotations

import argparse
import gc
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import command, table
from govnav.errors import GovnavError
from govnav.geometry import Array, Pose
from govnav.messages import Scan
from govnav.reasons import Reason
from govnav.vehicle_file import load_vehicle, save_vehicle
from govnav_ros.priority import Priority, hasten_transport, set_priority
from govnav_ros.settings import CarSettings
from govnav_sim.case import Case
from govnav_sim.grades import Grade, graded
from govnav_sim.loop import build_simulator
from govnav_sim.options import Options
from govnav_sim.ros.processes import STACK, Processes, node_command
from govnav_sim.shipped import find_case

START_PATIENCE = 600.0  # s
COST_TIME = 30.0  # s, the longest drive that measures the cost
CRAWL = 0.05  # m/s, below which the car counts as stopped


def children(pid: int) -> list[int]:
    """Return the processes that a process has started."""
    return [
        int(child)
        for thread in Path(f"/proc/{pid}/task").iterdir()
        for child in (thread / "children").read_text().split()
    ]


def cpu_seconds(pid: int) -> float:
    """Return the CPU time of all of a process's threads."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def megabytes(pid: int) -> tuple[float, float]:
    """Return a process's share of the memory, in which a shared library counts once, and its peak resident memory."""

    def read(name: str, key: str) -> float:
        return int(Path(f"/proc/{pid}/{name}").read_text().partition(f"\n{key}:")[2].split()[0]) * 1024 / 1e6

    return read("smaps_rollup", "Pss"), read("status", "VmHWM")


def _has_fault(state: Any) -> bool:
    return Reason(state.reason).is_fault


class Bench:
    """The car, and the times at which everything was published."""

    def __init__(self, node: Any, case: Case, options: Options) -> None:
        from geometry_msgs.msg import PoseStamped

        from govnav_ros.inbox import reliable
        from govnav_sim.ros.car import RosCar

        self._case, self._folder, self._lidar = case, tempfile.TemporaryDirectory(), options.vehicle.lidar
        self._vehicle = Path(self._folder.name) / "vehicle.yaml"
        save_vehicle(options.vehicle, self._vehicle)
        simulator = build_simulator(case, options)
        simulator.advance(0.1)
        self.car = RosCar(node, CarSettings.parse({}), simulator, time.time() - simulator.state.t)
        self._goals = node.create_publisher(PoseStamped, "goal_pose", reliable(1))
        self._node, self._inboxes = node, dict[str, Any]()
        self.heard: dict[str, list[tuple[Any, float]]] = defaultdict(list)
        self.listen(probes=True)

    def listen(self, *, probes: bool) -> None:
        """Subscribe anew. Without `probes`, only to the planner's state, since each subscriber costs the nodes time."""
        from ackermann_msgs.msg import AckermannDriveStamped
        from diagnostic_msgs.msg import DiagnosticArray
        from nav_msgs.msg import Path as PathMessage

        from govnav_msgs import msg
        from govnav_ros.inbox import Inbox, best_effort

        for inbox in self._inboxes.values():
            self._node.destroy_subscription(inbox.subscription)
        kinds = {
            "planner_state": msg.PlannerState,
            "drive": AckermannDriveStamped,
            "plan": PathMessage,
            "corrected_odometry": msg.Odometry,
            "controller_state": msg.ControllerState,
            "governor_state": msg.GovernorState,
            "/diagnostics": DiagnosticArray,
        }
        self._inboxes = {
            topic: Inbox(self._node, kinds[topic], topic, best_effort(50), raw=topic in ("plan", "drive"))
            for topic in (kinds if probes else ["planner_state"])
        }
        self.run_until(bool, 1.0)

    def run_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """Run the car, and return whether `done()` came true in time."""
        deadline = time.monotonic() + seconds
        while not done() and time.monotonic() < deadline:
            for measurement in self.car.follow_system_clock():
                self.heard["scan" if isinstance(measurement, Scan) else "odom"].append((measurement.stamp, time.time()))
            for topic, inbox in self._inboxes.items():
                self.heard[topic] += inbox.with_times()
        return done()

    def last(self, topic: str, field: str) -> Any:
        """Return a field of the topic's last message, or None."""
        return getattr(self.heard[topic][-1][0], field) if self.heard[topic] else None

    def start(self, processes: Processes) -> float:
        """Start the nodes, and return the seconds until they would take a goal."""
        self.run_until(lambda: False, 0.2)
        self.heard.clear()
        began = time.monotonic()
        for name in STACK:
            processes.start(name, node_command(name, {"vehicle": str(self._vehicle)}), stderr=subprocess.DEVNULL)

        def ready() -> bool:
            return self.last("governor_state", "reason") == "no_plan" and self.last("planner_state", "phase") == "idle"

        if not self.run_until(lambda: ready() or bool(processes.ended()), START_PATIENCE) or not ready():
            raise GovnavError("the nodes did not start; try `govnav up`")
        return time.monotonic() - began

    def wait_for_banks(self) -> None:
        """Return once the governor has its SDP certificates, which are then cached."""

        def has_banks() -> bool:
            return any(
                each.message == "sdp_bounds" for report, _ in self.heard["/diagnostics"][-8:] for each in report.status
            )

        if not self.run_until(has_banks, START_PATIENCE):
            raise GovnavError("the governor did not get its SDP banks")

    def shuttle(self, seconds: float) -> Counter[str]:
        """Drive between the case's start and goal. Return how often a drive ended in each of the planner's phases."""
        from govnav_ros.convert import pose_stamped

        self.heard.clear()
        gc.disable()  # A collection over all that has been heard would make the car's sensors late.
        deadline, ends = time.monotonic() + seconds, [Pose(self._case.goal.x, self._case.goal.y, 0.0), self._case.start]
        if self.car.simulator.state.pose.distance(ends[0]) < self.car.simulator.state.pose.distance(ends[1]):
            ends.reverse()
        outcomes: Counter[str] = Counter()
        while (left := deadline - time.monotonic()) > 0:
            goal = pose_stamped(ends[0], 0.0, "map")
            goal.pose.orientation.z = goal.pose.orientation.w = 0.0
            self._goals.publish(goal)
            ends.reverse()
            self.run_until(lambda: self.last("planner_state", "phase") == "active", left)
            if self.run_until(lambda: self.last("planner_state", "phase") != "active", deadline - time.monotonic()):
                outcomes[self.last("planner_state", "phase")] += 1
        return outcomes

    def faults(self) -> tuple[Counter[str], int]:
        """Return how often the governor has begun to report each fault, and how often one has stopped the car."""
        names, stops, was_moving = Counter[str](), 0, False
        for is_fault, run in groupby((each for each, _ in self.heard["governor_state"]), _has_fault):
            states = list(run)
            if is_fault:
                names.update({each.reason for each in states})
                stops += was_moving and any(abs(each.speed) < CRAWL for each in states)
            was_moving = abs(states[-1].speed) >= CRAWL
        return names, stops

    def times(self, topic: str) -> Array:
        """Return when the topic's messages were published."""
        return np.array([published for _, published in self.heard[topic]])

    def latencies(self) -> Array:
        """Return, for each scan while driving, the seconds until the first command under a reference that used it.

        A scan is used by the governor's first step after the odometry that follows its last beam, and its arrival.
        """
        lidar, drives, sent = self._lidar, self.times("drive"), self.times("controller_state")
        corrected = [(each.stamp, published) for each, published in self.heard["corrected_odometry"]]
        odometry = np.array(corrected or self.heard["odom"])
        states = [state for state, _ in self.heard["controller_state"]]
        stamps, bases = np.array([(state.stamp, state.reference_basis) for state in states]).T
        steps, found = np.array([state.stamp for state, _ in self.heard["governor_state"]]), []
        for stamp, published in self.heard["scan"]:
            last_beam = stamp - lidar.stamp_delay + lidar.sweep_time + lidar.stamp_error
            placed = max(np.searchsorted(odometry[:, 0], last_beam - 1e-6), np.searchsorted(odometry[:, 1], published))
            if placed == len(odometry) or (step := np.searchsorted(steps, odometry[placed, 1])) == len(steps):
                break
            answered = max(np.searchsorted(sent, steps[step]) - 1, 0)
            if not states[answered].at_rest and (obeyed := np.searchsorted(bases, stamps[answered])) < len(stamps):
                found.append(drives[min(np.searchsorted(drives, stamps[obeyed]), len(drives) - 1)] - published)
        return np.array(found)

    def intervals(self) -> tuple[Array, Array]:
        """Return the seconds between commands while the planner was making a plan, and at other times."""
        from govnav_ros.paths import deserialize_path

        drives = self.times("drive")
        planning = np.zeros(len(drives) - 1, dtype=bool)
        for data, published in self.heard["plan"]:
            planning |= (drives[1:] >= deserialize_path(data).stamp * 1e-9) & (drives[:-1] <= published)
        return np.diff(drives)[planning], np.diff(drives)[~planning]


def spread(name: str, seconds: Array) -> list[object]:
    """Return a row with the count, median, 99th percentile and maximum, in ms."""
    figures = 1e3 * np.percentile(seconds, [50, 99, 100]) if len(seconds) else [np.nan] * 3
    return [name, len(seconds), *(f"{figure:.1f}" for figure in figures)]


def measure(bench: Bench, seconds: float) -> None:
    """Start the nodes once to fill the caches, then again to be measured, and print the figures."""
    with Processes() as processes:
        bench.start(processes)
        bench.wait_for_banks()
    with Processes() as processes:
        start_up = bench.start(processes)
        pids = {name: child.pid for name, child in processes.children.items()}
        at_start = {name: cpu_seconds(pid) for name, pid in pids.items()}
        bench.wait_for_banks()
        bench.run_until(lambda: not any(map(children, pids.values())), START_PATIENCE)  # The solver ends by itself.
        bench.listen(probes=False)
        before, began = {name: cpu_seconds(pid) for name, pid in pids.items()}, time.monotonic()
        bench.shuttle(min(seconds, COST_TIME))
        elapsed = time.monotonic() - began
        costs = {
            name: (100 * (cpu_seconds(pid) - before[name]) / elapsed, *megabytes(pid), at_start[name])
            for name, pid in pids.items()
        }
        bench.listen(probes=True)
        outcomes = bench.shuttle(seconds)
    costs["together"] = tuple(np.sum(list(costs.values()), axis=0))
    rows = [[name, *map(format, figures, (".1f", ".0f", ".0f", ".1f"))] for name, figures in costs.items()]
    header = ["Process", "CPU, % of a core", "Memory, MB", "Peak resident, MB", "CPU to start, s"]
    print(table(header, rows), end="\n\n")
    planning, otherwise = bench.intervals()
    rows = [
        spread("From a scan to the first command that it shaped", bench.latencies()),
        spread("Between commands, while planning", planning),
        spread("Between commands, otherwise", otherwise),
    ]
    print(table(["ms", "Count", "Median", "99th percentile", "Most"], rows), end="\n\n")
    simulator, (faults, stops) = bench.car.simulator, bench.faults()
    length = np.hypot(*np.diff(simulator.trajectory()[:, 1:3], axis=0).T).sum()
    print(
        f"Ready to drive {start_up:.1f} s after the start, with warm caches. Drove {length:.0f} m, "
        f"with a least clearance of {simulator.least_clearance:.2f} m. With the probes, {outcomes['reached']} of "
        f"{outcomes.total()} drives arrived, with {stops} stops for a fault. Faults: {dict(faults) or 'none'}. "
        f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores."
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=40.0)
    parser.add_argument("--map", default="corridor", help="a shipped map")
    parser.add_argument("--sensors", type=Grade, default=Grade.HOKUYO, help="a grade of sensors")
    parser.add_argument("--busy", type=int, default=0, help="the number of busy loops to run beside the nodes")
    args = parser.parse_args(argv)
    if importlib.util.find_spec("govnav_msgs") is None:
        raise GovnavError("this benchmark needs ROS: run scripts/setup, then '. scripts/activate'")
    import rclpy

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init(args=[])
    try:
        bench = Bench(
            rclpy.create_node("benchmark"),
            find_case(args.map),
            Options(graded(load_vehicle(), args.sensors), sensors=args.sensors),
        )
        set_priority(Priority.SENSORS, hasten_transport())  # As the simulator's node does.
        with Processes() as loops:
            for index in range(args.busy):
                loops.start(str(index), [sys.executable, "-c", "while True: pass"])
            measure(bench, args.seconds)
    finally:
        rclpy.try_shutdown()
    return int(bench.car.simulator.contact is not None)


if __name__ == "__main__":
    command(main)
