"""govnav against Nav2: Smac Hybrid-A* with regulated pure pursuit, and with MPPI.

    python -m benchmarks.nav2 --suite SUITE.csv [--cases N] [--only NAME ...] [--set NODE.KEY=VALUE ...] [--resume]

Each stack is started afresh for each case, and drives sim_node's car over DDS, on the system clock, with no map.
This process is the car, and is not counted. A busy machine spoils the race, so a heat in which the car ran late is
driven again, whatever its outcome. Every heat is printed. The output folder has the logs and the trajectories.
If Nav2 is not installed, it says so and does nothing.

Nav2's settings, in peers/nav2.yaml, were model-tuned on a few cases. If a self-built MPPI drives away from its path,
check the build: with xsimd 10, -ffast-math gives sines of the wrong sign unless -fsigned-zeros follows it.
"""

from __future__ import annotations

import argparse
import gc
import importlib.util
import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from benchmarks.nodes import START_PATIENCE, children, cpu_seconds, megabytes
from benchmarks.peers import nav2
from benchmarks.report import Journal, Row, command, spread, table
from govnav.errors import GovnavError
from govnav.geometry import Pose
from govnav_ros.settings import CarSettings
from govnav_sim.case import Case
from govnav_sim.loop import build_simulator
from govnav_sim.options import Options
from govnav_sim.ros.processes import STACK, Processes, node_command
from govnav_sim.run import motion_figures
from govnav_sim.suite import load_suite

CONTENDERS = {"govnav": "govnav", "pursuit": "Nav2, regulated pure pursuit", "mppi": "Nav2, MPPI"}
AT_REST = 0.005  # m/s
FIRST_LOOK = 1.0
"""s for which a stack that is ready sees the world before it gets its goal."""
LONGEST_DRIVE = 40.0  # s
LATE = 0.05
"""s by which the car may fall behind the clock in a heat that counts: one period of the slowest controller."""
ATTEMPTS = 3
"""The most heats for one stack and case. The last one counts, however late it ran."""


def seconds_queued(pid: int) -> float:
    """Return how long a process's present threads have been ready to run, but without a core."""
    total = 0
    for path in Path(f"/proc/{pid}/task").glob("*/schedstat"):
        with suppress(OSError):  # The thread has just ended.
            total += int(path.read_text().split()[1])
    return total / 1e9


class Heat:
    """One stack's drive through one case."""

    def __init__(self, name: str, case: Case, processes: Processes) -> None:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        from govnav_sim.ros.car import RosCar

        self._case, self._processes, self._vehicle = case, processes, Options().vehicle
        self.node, self._executor = rclpy.create_node("benchmark", enable_rosout=False), SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.simulator = build_simulator(case, Options())
        self.simulator.advance(0.1)
        topics = {} if name == "govnav" else {"output": "twist", "drive_topic": nav2.DRIVE_TOPIC}
        self._car = RosCar(self.node, CarSettings.parse(topics), self.simulator, time.time() - 0.1)
        self._delays: list[float] = []
        """s by which each of the car's steps ended after it was due."""

    def run_until(self, done: Callable[[], object], seconds: float) -> bool:
        """Run the car, and return whether `done()` came true in time."""
        deadline = time.monotonic() + seconds
        while not (finished := done()) and time.monotonic() < deadline:
            due = self.simulator.next_due + self._car.epoch
            self._car.follow_system_clock()
            self._delays.append(time.time() - due)
            self._executor.spin_once(0.0)
            if ended := self._processes.ended():
                raise GovnavError(f"{', '.join(ended)} ended; its log is in the output folder")
        return bool(finished)

    def wait(self, done: Callable[[], object], what: str) -> None:
        """Run the car until `done()`, or raise."""
        if not self.run_until(done, START_PATIENCE):
            raise GovnavError(f"waited in vain for {what}")

    def activate(self) -> None:
        """Do what Nav2's lifecycle manager would."""
        from lifecycle_msgs.msg import Transition
        from lifecycle_msgs.srv import ChangeState

        clients = {name: self.node.create_client(ChangeState, f"{name}/change_state") for name in nav2.SERVERS}
        self.wait(lambda: all(client.service_is_ready() for client in clients.values()), "Nav2's servers")
        self.run_until(lambda: False, 0.5)  # A server's answer is lost until it has found the client.
        for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            for name, client in clients.items():
                answer = client.call_async(ChangeState.Request(transition=Transition(id=transition)))
                if not (self.run_until(answer.done, 60.0) and answer.result().success):
                    raise GovnavError(f"{name} did not start; its log is in the output folder")

    def await_governor(self) -> None:
        """Return once govnav has its inputs and its solved bounds, and the solver's process has ended."""
        from diagnostic_msgs.msg import DiagnosticArray

        from govnav_msgs.msg import GovernorState
        from govnav_ros.inbox import Inbox, best_effort

        states = Inbox(self.node, GovernorState, "governor_state", best_effort(1))
        self.wait(lambda: any(state.reason == "no_plan" for state in states), "the governor")
        reports = Inbox(self.node, DiagnosticArray, "/diagnostics", best_effort(10))
        self.wait(lambda: any(each.message == "sdp_bounds" for report in reports for each in report.status), "bounds")
        for inbox in states, reports:
            self.node.destroy_subscription(inbox.subscription)  # Each subscriber costs the nodes time.
        self.wait(lambda: not any(children(each.pid) for each in self._processes.children.values()), "the solver")

    def drive(self, needs_heading: bool) -> Row:
        """Send the goal, and return how the drive ended and what it cost."""
        from nav2_msgs.action import NavigateToPose
        from rclpy.action import ActionClient

        from govnav_ros.convert import pose_stamped

        case, simulator, client = (
            self._case,
            self.simulator,
            ActionClient(self.node, NavigateToPose, "navigate_to_pose"),
        )
        self.wait(client.server_is_ready, "navigate_to_pose")
        self.run_until(lambda: False, FIRST_LOOK)
        bearing = math.atan2(case.goal.y - case.start.y, case.goal.x - case.start.x)
        goal = pose_stamped(
            Pose(case.goal.x, case.goal.y, bearing if case.goal.yaw is None else case.goal.yaw), 0.0, "map"
        )
        if case.goal.yaw is None and not needs_heading:
            goal.pose.orientation.z = goal.pose.orientation.w = 0.0
        pids, began = [child.pid for child in self._processes.children.values()], simulator.state.t
        self._delays.clear()
        before, waited = sum(map(cpu_seconds, pids)), sum(map(seconds_queued, pids))
        sent = client.send_goal_async(NavigateToPose.Goal(pose=goal))
        self.wait(sent.done, "the goal to be taken")
        result = sent.result().get_result_async()
        ended = self.run_until(
            lambda: simulator.contact or (result.done() and abs(simulator.state.speed) < AT_REST),
            min(case.seconds_allowed(self._vehicle), LONGEST_DRIVE),
        )
        arrived, seconds = case.is_at_goal(simulator.state.pose, self._vehicle), simulator.state.t - began
        outcome = "collision" if simulator.contact else "timeout" if not ended else "reached" if arrived else "no_path"
        client.destroy()
        return motion_figures(simulator.trajectory()) | {
            "outcome": outcome,
            "passed": outcome == case.expect.value,
            "time": seconds,
            "off": math.dist(simulator.state.pose[:2], (case.goal.x, case.goal.y)),
            "clearance": simulator.least_clearance,
            "cpu": (sum(map(cpu_seconds, pids)) - before) / seconds,
            "memory": sum(megabytes(pid)[0] for pid in pids),
            "final_speed": simulator.state.speed,
            "queued": (sum(map(seconds_queued, pids)) - waited) / seconds,
            "late": float(np.percentile(self._delays, 99)),
            "latest": max(self._delays),
        }


def race(name: str, case: Case, changes: Sequence[str], out: Path) -> Row:
    """Start a stack, and drive a case with it."""
    if name == "govnav":
        commands = {node: node_command(node, {}) for node in STACK}
    else:
        any_heading = ["controller.goal_checker.yaw_goal_tolerance=3.2"] if case.goal.yaw is None else []
        commands = nav2.commands(nav2.settings(name, [*any_heading, *changes]), out)
    with Processes() as processes, (out / f"{name}_{case.name}.log").open("w") as log:
        heat = Heat(name, case, processes)
        gc.disable()  # A collection would make the car's sensors late.
        try:
            for node, arguments in commands.items():
                processes.start(node, arguments, stdout=log, stderr=log)
            heat.await_governor() if name == "govnav" else heat.activate()
            row = heat.drive(needs_heading=name != "govnav")
            np.savetxt(out / f"{name}_{case.name}.csv", heat.simulator.trajectory(), "%.4f", ",")
            return row
        finally:
            gc.enable()
            heat.node.destroy_node()


def settle(journal: Journal, key: str, heat: Callable[[], Row]) -> Row:
    """Return the first heat in which the car kept time, or else the last. Those in the journal are not driven again."""
    for attempt in range(1, ATTEMPTS + 1):
        if (name := f"{key} {attempt}") not in journal.rows:
            journal.add(name, heat())
        row = journal.rows[name]
        print(
            f"{name}: {row['outcome']} after {row['time']:.2f} s at {row['final_speed']:.1f} m/s. "
            f"The car ran at most {1000 * row['latest']:.0f} ms late.",
            file=sys.stderr,
        )
        if row["latest"] <= LATE:
            break
    return row


def share(events: Sequence[bool]) -> str:
    """Return how many of the events happened, with Clopper and Pearson's 95% interval for their rate."""
    low, high = binomtest(sum(events), len(events)).proportion_ci()
    return f"{sum(events)} ({100 * low:.0f} to {100 * high:.0f}%)"


def paired_p(first: Sequence[bool], second: Sequence[bool]) -> float:
    """Return McNemar's exact two-sided p for two stacks' having an event equally often, on the same cases."""
    differing = [a for a, b in zip(first, second, strict=True) if a != b]
    return float(binomtest(sum(differing), len(differing)).pvalue) if differing else 1.0


def summary(name: str, rows: Sequence[Row], ours: Sequence[Row]) -> list[object]:
    """Return a contender's line of the table. `ours` are govnav's rows for the same cases, if it drove."""

    def median(values: Sequence[float], form: str) -> str:
        return format(float(np.median(values)), form) if values else ""

    def contacts(drives: Sequence[Row]) -> list[bool]:
        return [row["outcome"] == "collision" for row in drives]

    reached = [row for row in rows if row["outcome"] == "reached"]
    both = [(a, b) for a, b in zip(ours, rows, strict=False) if a["outcome"] == b["outcome"] == "reached"]
    return [
        CONTENDERS[name],
        len(rows),
        share([row["passed"] for row in rows]),
        share(contacts(rows)),
        f"{paired_p(contacts(ours), contacts(rows)):.2g}" if ours and name != "govnav" else "",
        median([row["time"] for row in reached], ".2f"),
        median([a["time"] / b["time"] for a, b in both], ".2f"),
        median([100 * row["cpu"] for row in rows], ".0f"),
        median([row["memory"] for row in rows], ".0f"),
        "One vehicle file" if name == "govnav" else sum(map(len, nav2.settings(name).values())),
        f"{1000 * max(row['latest'] for row in rows):.0f}",
    ]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--suite", type=Path, required=True)
    parser.add_argument("--cases", type=int, default=50)
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--set", nargs="+", default=[], metavar="NODE.KEY=VALUE", help="change Nav2's parameters")
    parser.add_argument("--out", type=Path, default=Path("out/bench/nav2"))
    parser.add_argument("--resume", action="store_true", help="keep the drives that are in the output folder")
    args = parser.parse_args(argv)
    cases = spread(load_suite(args.suite), max(args.cases, 1))
    if missing := nav2.missing_packages() if importlib.util.find_spec("ament_index_python") else ["ROS"]:
        print(f"Skipped, since Nav2 is not installed here: no {', '.join(missing)}.")
        return
    import rclpy

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    journal = Journal(args.out / "drives.jsonl", args.resume)
    rows: dict[str, list[Row]] = {name: [] for name in args.only}
    rclpy.init(args=[])
    try:
        for case in cases:
            for name, counted in rows.items():
                heat = partial(race, name, case, args.set, args.out.resolve())
                counted.append(settle(journal, f"{name} {case.name}", heat))
    finally:
        rclpy.try_shutdown()
    header = [
        "Stack",
        "Cases",
        "As expected",
        "Contacts",
        "p against govnav's",
        "Time (s)",
        "govnav's time / theirs",
        "CPU (% of a core)",
        "Memory (MB)",
        "Settings",
        "Car at most late (ms)",
    ]
    print(table(header, [summary(name, rows[name], rows.get("govnav", [])) for name in rows]))


if __name__ == "__main__":
    command(main)
