"""The simulator as a node."""

from __future__ import annotations

import math
import os
import signal
import time

import numpy as np
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav2_msgs.action import NavigateToPose
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionClient
from rclpy.task import Future

from govnav.geometry import Pose
from govnav_msgs import msg
from govnav_ros.convert import header, pose_stamped, write_grid, write_pose
from govnav_ros.health import ERROR, Condition
from govnav_ros.inbox import Inbox, best_effort, latched, reliable
from govnav_ros.node import StackNode
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.spinner import Spinner
from govnav_sim.adherence import Adherence, find_departure, measure_adherence
from govnav_sim.case import Outcome
from govnav_sim.containment import slack
from govnav_sim.loop import FAILURES, build_simulator
from govnav_sim.options import Localization
from govnav_sim.ros.car import RosCar
from govnav_sim.ros.drive_record import DriveRecord
from govnav_sim.ros.pacer import Pacer
from govnav_sim.ros.processes import SUPERVISOR
from govnav_sim.ros.settings import SimSettings
from govnav_sim.run import Run, write_run

SIM_EPOCH = 100.0
"""s, where /clock starts. Zero would mean that there is no time yet."""
FAREWELL = 0.4
"""s for which the car goes on reporting while the other nodes end."""
REST_TIME = 0.1
"""s for which the car stands before a run ends."""
START_PATIENCE = 600.0
"""s for the stack to become ready, which on first use includes compiling."""

_FAILURES = {failure.value: outcome for failure, outcome in FAILURES.items()}


class _InitialPose:
    """Says once where the car is, as a user would in RViz."""

    def __init__(self, node: SimNode, car: RosCar) -> None:
        self._publisher = node.create_publisher(PoseWithCovarianceStamped, "initialpose", reliable(1))
        self._car, self._is_given = car, False

    def give(self) -> None:
        """Publish it if the planner now listens."""
        if not self._is_given and self._publisher.get_subscription_count():
            car, message = self._car, PoseWithCovarianceStamped(header=header(self._car.time, "map"))
            base = car.simulator.state.pose.compose(Pose(-car.settings.rear_axle_offset, 0.0, 0.0))
            write_pose(base, message.pose.pose.position, message.pose.pose.orientation)
            self._publisher.publish(message)
            self._is_given = True


class SimNode(StackNode[SimSettings]):
    """Runs on the system clock, or with `use_sim_time` publishes a /clock that waits for the stack.

    Given a goal, it sends that once the stack is ready, and exits with 0 if the car gets there and 1 if not.
    A route is the planner's own parameter, so the simulator only waits for its end.
    """

    priority = Priority.SENSORS  # A real car does not wait for the computer.

    def __init__(self) -> None:
        super().__init__("sim_node", SimSettings)
        self._record: DriveRecord | None = None

    def configure(self) -> None:
        settings = self.settings
        self._options, self._case = settings.options(), settings.case()
        simulator = build_simulator(self._case, self._options)
        build_simulator(self._case, self._options).advance(0.2)  # Compiles the lidar before time starts.
        relayed = settings.odom_topic if simulator.vehicle.has_odometer else None
        rate = simulator.vehicle.timing.rate
        self._pacer = Pacer(self, rate, settings.pace, relayed) if self.uses_sim_time else None
        self._car = RosCar(self, settings, simulator, SIM_EPOCH)
        self._car.localizes = settings.localization is Localization.EXACT
        self._initial_pose = None if self._car.localizes else _InitialPose(self, self._car)
        for topic in ["~/world", "map"] if settings.known_map or self._initial_pose else ["~/world"]:
            self.create_publisher(OccupancyGrid, topic, latched()).publish(write_grid(simulator.world.grid, 0.0, "map"))
        self._sent: Future | None = None
        self._result: Future | None = None
        self._rest_from = math.inf
        self._planner_states = Inbox(self, msg.PlannerState, "planner_state", best_effort(1))
        self._planner, self._is_driving = msg.PlannerState(), False
        self._diagnostics = Inbox(self, DiagnosticArray, "/diagnostics", reliable(100))
        if settings.goal is not None or settings.demo or settings.route:
            if settings.out:
                settings.prepare_out()
            slack(np.zeros((1, 4, 2)), simulator.vehicle.body, self._case.start, 0.0)
            self._record = DriveRecord(self, self._car)
            self._client = ActionClient(self, NavigateToPose, "navigate_to_pose")

    def let_go(self) -> None:
        if self._record is not None:
            self._client.destroy()
            if self._is_driving:
                self._write(self._record, Outcome.FAULT, "interrupted")
            self._record = None

    def spin(self, spinner: Spinner) -> None:
        """Move the car on by one step."""
        if not self.active:
            spinner.spin()
            return
        if self._pacer is None:
            measured = self._car.follow_system_clock()
        else:
            measured = self._car.advance(self._car.simulator.state.t + self._pacer.step)
            self._pacer.announce(self._car.time, self._car.time)
        if self._initial_pose:
            self._initial_pose.give()
        if contact := self._car.simulator.contact:
            self.health.report("car", Condition(ERROR, "collision", f"contact at ({contact.x:.2f}, {contact.y:.2f})"))
        if (record := self._record) is not None:
            record.on_measured(measured)
            record.update()
            self._pursue_goal(record)
        spinner.serve_if_due()

    def _pursue_goal(self, record: DriveRecord) -> None:
        simulator = self._car.simulator
        if not self._is_driving:
            is_ready = record.state is not None and not record.state.reason.is_fault
            has_planner = self._planner_states.has_message() if self._case.route else self._client.server_is_ready()
            if is_ready and has_planner:
                self._begin(record)
            elif simulator.state.t > START_PATIENCE:
                self._finish(record, Outcome.FAULT, f"the stack was not ready within {START_PATIENCE:g} s")
            return
        end = self._end_of_goal() if self._case.route is None else self._end_of_route()
        self._rest_from = min(self._rest_from, simulator.state.t) if end and simulator.plant.at_rest else math.inf
        limit = self._case.seconds_allowed(simulator.vehicle)
        if contact := simulator.contact:
            self._finish(record, Outcome.COLLISION, f"contact at ({contact.x:.2f}, {contact.y:.2f})")
        elif end and simulator.state.t >= self._rest_from + REST_TIME:
            self._finish(record, *self._judge(*end))
        elif simulator.state.t > limit and record.state is not None:
            self._finish(record, Outcome.TIMEOUT, f"not there after {limit:g} s: {record.state.reason.text}")

    def _end_of_goal(self) -> tuple[bool, str] | None:
        """Return whether the planner has succeeded, and why not, once it has ended."""
        assert self._sent is not None
        if self._result is None and self._sent.done():
            self._is_driving = self._sent.result().accepted
            self._result = self._sent.result().get_result_async() if self._is_driving else None
        if self._result is None or not self._result.done():
            return None
        answer = self._result.result()
        text = getattr(answer.result, "error_msg", "").partition(": ")[2] or "the goal was aborted"
        return answer.status == GoalStatus.STATUS_SUCCEEDED, text

    def _end_of_route(self) -> tuple[bool, str] | None:
        self._planner = [self._planner, *self._planner_states][-1]
        phase = self._planner.phase
        return (phase == "reached", self._planner.text) if phase in ("reached", "failed") else None

    def _begin(self, record: DriveRecord) -> None:
        # The run starts now, not when this process did.
        self._car.epoch, self._car.simulator = self._car.time, build_simulator(self._case, self._options)
        self._car.simulator.advance(0.0)
        record.restart()
        self._is_driving = True
        if self._case.route is None:
            self._send_goal()

    def _send_goal(self) -> None:
        goal = self._case.goal
        pose = pose_stamped(Pose(goal.x, goal.y, goal.yaw or 0.0), self._car.time, "map")
        if goal.yaw is None:
            pose.pose.orientation.w = 0.0
        self._sent = self._client.send_goal_async(NavigateToPose.Goal(pose=pose))
        self.get_logger().info(f"driving to ({goal.x:g}, {goal.y:g}) on the map '{self._case.name}'")

    def _judge(self, has_succeeded: bool, text: str) -> tuple[Outcome, str]:
        if not has_succeeded:
            return _FAILURES.get(self._failure(), Outcome.NO_PATH), text
        if (route := self._case.route) and (adherence := self._adherence()):
            if departure := find_departure(route, adherence, self._options.vehicle):
                return Outcome.OFF_ROUTE, departure
            if route.laps:
                return Outcome.REACHED, "at rest after the last lap"
        if not self._case.is_at_goal(self._car.simulator.state.pose, self._options.vehicle):
            return Outcome.FAULT, "the planner reported arrival, but the car is not at the goal"
        return Outcome.REACHED, "at rest at the goal"

    def _failure(self) -> str:
        """Return the name under which the planner has given up. Its state has only the sentence."""
        subject = f"{self.get_namespace().rstrip('/')}/planner_node: goal"
        names = [each.message for report in self._diagnostics for each in report.status if each.name == subject]
        return names[-1] if names else ""

    def _adherence(self) -> Adherence | None:
        route, simulator = self._case.route, self._car.simulator
        return measure_adherence(route, simulator.trajectory(), simulator.vehicle) if route else None

    def _finish(self, record: DriveRecord, outcome: Outcome, text: str) -> None:
        self._is_driving = False
        if os.environ.get(SUPERVISOR) == str(os.getppid()):
            # The other nodes would miss the car while the report is written, so they end first.
            os.kill(os.getppid(), signal.SIGUSR1)
            until = time.monotonic() + FAREWELL
            while self._pacer is None and time.monotonic() < until:
                self._car.follow_system_clock()
        self._write(record, outcome, text)
        raise SystemExit(0 if outcome is Outcome.REACHED else 1)

    def _write(self, record: DriveRecord, outcome: Outcome, text: str) -> None:
        self.get_logger().info(f"{outcome.value}: {text}")
        if self.settings.out:
            record.update(last=True)
            recorder = record.recorder if record.recorder.frames else None
            figures = record.figures() | (adherence.figures() if (adherence := self._adherence()) else {})
            drive = Run(self._case, self._options, self._car.simulator, outcome, text, figures, recorder)
            write_run(drive, self.settings.prepare_out())


def main() -> None:
    """Run the node."""
    run(SimNode)


if __name__ == "__main__":
    main()
