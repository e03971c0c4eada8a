"""The stack as separate processes, with the test's own process as the car and the client.

The car publishes /clock and waits for the nodes' answers, so every time in a test is simulated time.
"""

import contextlib
import itertools
import json
import math
import os
import pathlib
import re
import signal
import socket
import subprocess
import time
from dataclasses import dataclass, field

import numpy as np
import rclpy
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from nav2_msgs.action import NavigateThroughPoses, NavigateToPose
from nav_msgs.msg import Path
from rclpy.action import ActionClient
from rclpy.signals import SignalHandlerOptions

from govnav.files import read_yaml
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav_msgs.msg import GovernorState
from govnav_ros.convert import header, pose_stamped
from govnav_ros.health import OK
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.settings import CarSettings
from govnav_ros.spinner import Spinner
from govnav_sim.ros.car import RosCar
from govnav_sim.ros.pacer import Pacer
from govnav_sim.ros.processes import GUARD, STACK, Processes, node_command
from govnav_sim.simulator import Simulator
from govnav_sim.world import World

ROOT = pathlib.Path(__file__).parents[2]
START_TIME = 300.0
"""s for nodes to start, which may include compiling."""

ANSWERERS = {
    "control_nodes": ("odometry", "controller", "governor"),
    "planning_nodes": ("planner", "watchdog"),
    "guard_node": ("odometry", "controller", "governor"),
    "ackermann_fl_controller": ("controller",),
    **{f"{name}_node": (name,) for name in ("odometry", "governor", "planner", "watchdog")},
}
"""Whose answers the clock waits for, in each executable."""

_domains, _claims = itertools.count(os.getpid()), []


def free_domain():
    """Return a ROS domain that no other rig is using, in any test run. A bound socket claims each recent one."""
    if len(_claims) == 20:
        _claims.pop(0).close()
    claim = socket.socket(socket.AF_UNIX)
    while True:
        domain = 20 + next(_domains) % 80
        with contextlib.suppress(OSError):
            claim.bind(f"\0govnav-test-domain-{domain}")
            _claims.append(claim)
            return domain


def draw_world(is_free, low, high, resolution=0.05):
    """Return the world between two corners whose free cells are those where `is_free(x, y)`."""
    x, y = np.meshgrid(*(np.arange(low[axis], high[axis], resolution) + resolution / 2 for axis in (0, 1)))
    return World(GridMap(np.where(is_free(x, y), 0, 100).astype(np.int8), resolution, Pose(*low, 0.0)))


def room(scale=1.0):
    """Return a room of 14 by 10 m about the origin, with a pillar at (0, 0), times `scale`."""

    def is_free(x, y):
        return (abs(x) < 7 * scale) & (abs(y) < 5 * scale) & (np.hypot(x, y) > 0.4 * scale)

    return draw_world(is_free, (-7.5 * scale, -5.5 * scale), (7.5 * scale, 5.5 * scale), 0.05 * scale)


def goal_pose(x, y, yaw=None, frame="map"):
    """Return a goal. Without a yaw, its quaternion is all zeros."""
    pose = pose_stamped(Pose(x, y, yaw or 0.0), 0.0, frame)
    if yaw is None:
        pose.pose.orientation.w = 0.0
    return pose


def goal_list(poses):
    """Return goals as this distribution's actions take them."""
    field = NavigateThroughPoses.Goal().poses
    return type(field)(goals=list(poses)) if hasattr(field, "goals") else list(poses)


def path_of(rows, frame="map"):
    """Return a Path through rows of (x, y) or (x, y, yaw)."""
    return Path(header=header(0.0, frame), poses=[goal_pose(*(*row, 0.0)[:3], frame=frame) for row in rows])


@contextlib.contextmanager
def started(command, *until):
    """Start the command in a session of its own, and read its output, as `seen`, until that holds each of the texts."""
    environment = os.environ | {"ROS_DOMAIN_ID": str(free_domain())}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=ROOT, env=environment, **options) as process:
        try:
            process.seen = ""
            while not all(text in process.seen for text in until):
                line = process.stdout.readline()
                assert line, process.seen
                process.seen += line
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@dataclass
class Sent:
    """An action's goal, as its client sees it."""

    feedback: list = field(default_factory=list)
    handle: object = None
    answer: object = None

    @property
    def done(self):
        return self.answer is not None and self.answer.done()

    @property
    def status(self):
        return self.answer.result().status

    @property
    def result(self):
        return self.answer.result().result

    @property
    def succeeded(self):
        return self.status == GoalStatus.STATUS_SUCCEEDED


class Rig:
    """Use as a context manager. Every step fails the test if the car has touched anything."""

    nodes = STACK

    def __init__(self, folder, world, start, *, config=None, namespace="", car=RosCar, true_vehicle=None, **parameters):
        self.folder, self.config, self.namespace = folder, config, namespace
        self.parameters = {"use_sim_time": True, **parameters}
        from_file = read_yaml(config, "parameter file")["/**"]["ros__parameters"] if config else {}
        settings = CarSettings.parse(from_file | parameters)
        self.vehicle = settings.load_vehicle()
        domain = free_domain()
        self.environment = os.environ | {"ROS_DOMAIN_ID": str(domain), "ROS_HOME": str(folder)}
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node(
            "rig", context=self.context, namespace=namespace, enable_rosout=False, start_parameter_services=False
        )
        self.spinner = Spinner(self.node)
        self.processes = Processes()
        self.remaps = {}
        """A remapping rule for each node that needs one."""

        self.simulator = Simulator(world, true_vehicle or self.vehicle, start)
        self.car = car(self.node, settings, self.simulator, 1000.0)
        relayed = settings.odom_topic if self.vehicle.has_odometer else None
        self.pacer = Pacer(self.node, self.vehicle.timing.rate, math.inf, relayed, guard=self.nodes == GUARD)
        self.governor = None
        """The governor's last state."""
        self.health = {}
        """The last condition of each subject on /diagnostics, such as 'governor_node: drive'."""
        self.reported = set()
        """Every condition's name and every reason of the governor's. Tests clear it."""
        self._states = Inbox(self.node, GovernorState, "governor_state", best_effort(10))
        self._diagnostics = Inbox(self.node, DiagnosticArray, "/diagnostics", reliable(100))
        self._clients, self._publishers = {}, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for child in self.processes.children.values():
            child.send_signal(signal.SIGKILL if abs(self.speed) > 0.02 else signal.SIGTERM)
        self.processes.stop()
        for client in self._clients.values():
            client.destroy()
        self.spinner.close()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    @property
    def pose(self):
        return self.simulator.state.pose

    @property
    def speed(self):
        return self.simulator.state.speed

    def log(self):
        """Return what the nodes have printed."""
        path = self.folder / "nodes.log"
        return path.read_text() if path.exists() else ""

    def start(self, *names, prefix=(), environment=None):
        """Start these executables, or all of them."""
        for name in names or self.nodes:
            parameters = {key: json.dumps(value) for key, value in self.parameters.items()}
            command = [*prefix, *node_command(name, parameters, self.config, self.namespace)]
            command += ["-r", self.remaps[name]] if name in self.remaps else []
            with open(self.folder / "nodes.log", "ab") as log:
                env = self.environment | (environment or {})
                self.processes.start(name, command, env=env, stdout=log, stderr=subprocess.STDOUT)
        return self

    def signal(self, name, number):
        """Signal a process, and stop waiting for its answers."""
        child = self.processes.children[name]
        child.send_signal(number)
        if number == signal.SIGKILL:
            child.wait()
            del self.processes.children[name]
        for answerer in ANSWERERS[name] if number in (signal.SIGKILL, signal.SIGSTOP) else ():
            self.pacer.excuse(answerer)

    def wait_until_ready(self):
        """Run until the stack answers and has no fault."""
        self.run_until(lambda: self.pacer.all_present, START_TIME)
        self.run_until(lambda: self.governor and self.governor.reason == "no_plan", START_TIME)
        return self

    def step(self):
        self.car.advance(self.simulator.state.t + self.pacer.step)
        self.pacer.announce(self.car.time, self.simulator.state.t)
        for state in self._states:
            self.governor = state
            self.reported.add(state.reason)
        for report in self._diagnostics:
            for status in report.status:
                self.health[status.name.rsplit("/", 1)[1]] = status
                self.reported.add(status.message)
        self.spinner.serve_if_due()
        assert self.simulator.contact is None, f"contact: {self.simulator.contact}"

    def run(self, seconds):
        until = self.simulator.state.t + seconds
        self.run_until(lambda: self.simulator.state.t >= until - 1e-9, seconds + 1)

    def run_until(self, done, seconds):
        """Step until `done()`, and fail if that takes longer than this, or a node dies."""
        deadline = self.simulator.state.t + seconds
        while not done():
            assert not self.processes.ended(), f"a node died:\n{self.log()[-3000:]}"
            assert self.simulator.state.t < deadline, f"still waiting after {seconds} s; {self.describe()}"
            self.step()

    def describe(self):
        conditions = {
            name: each.values[0].value for name, each in self.health.items() if each.level != OK or "goal" in name
        }
        return f"{self.simulator.state}; governor: {self.governor and self.governor.reason}; {conditions}"

    def await_graph(self, found, patience=START_TIME):
        """Wait for DDS to find something, which takes real time."""
        deadline = time.monotonic() + patience
        while not found():
            assert time.monotonic() < deadline, f"DDS did not find it; {self.describe()}"
            self.step()
            time.sleep(0.01)

    def publish(self, topic, message, qos=None):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(type(message), topic, qos or reliable(5))
            self.await_graph(self._publishers[topic].get_subscription_count)
            self.run(0.2)
        self._publishers[topic].publish(message)

    def call(self, kind, name, request):
        client = self.node.create_client(kind, name)
        self.await_graph(client.service_is_ready)
        future = client.call_async(request)
        self.await_graph(future.done)
        self.node.destroy_client(client)
        return future.result()

    def send(self, kind, **goal):
        """Send an action's goal, and return once it is accepted or rejected."""
        if kind not in self._clients:
            name = re.sub(r"\B(?=[A-Z][a-z]|GPS)", "_", kind.__name__).lower().replace("back_up", "backup")
            self._clients[kind] = ActionClient(self.node, kind, name)
        self.await_graph(self._clients[kind].server_is_ready)
        sent = Sent()
        future = self._clients[kind].send_goal_async(kind.Goal(**goal), lambda m: sent.feedback.append(m.feedback))
        self.await_graph(future.done)
        sent.handle = future.result()
        if sent.handle.accepted:
            sent.answer = sent.handle.get_result_async()
        return sent

    def navigate(self, x, y, yaw=None, frame="map"):
        return self.send(NavigateToPose, pose=goal_pose(x, y, yaw, frame))

    def finish(self, sent, seconds=60):
        self.run_until(lambda: sent.done, seconds)
        return sent

    def stop(self, seconds=3):
        """Run until the car stands still."""
        self.run_until(lambda: self.simulator.plant.at_rest, seconds)

    def assert_arrives(self, sent, x, y, yaw=None, seconds=60):
        """Check that the action succeeds, and that the true car is then at rest at the goal."""
        assert self.finish(sent, seconds).succeeded, (sent.result, self.describe())
        self.assert_at(x, y, yaw)

    def assert_at(self, x, y, yaw=None):
        assert abs(self.speed) < 0.02
        assert math.dist(self.pose[:2], (x, y)) <= self.vehicle.goal.position
        assert yaw is None or abs(math.remainder(self.pose.yaw - yaw, math.tau)) <= self.vehicle.goal.heading
