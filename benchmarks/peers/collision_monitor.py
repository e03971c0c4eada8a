"""Nav2's collision monitor as a child process, between a driver and the simulated car.

It runs on simulated time, and the car waits for each of its answers, so it is charged no delay for DDS or for the CPU.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import yaml

from benchmarks.nodes import START_PATIENCE
from govnav.errors import GovnavError
from govnav.messages import Scan
from govnav.vehicle import Body
from govnav_sim.drivers import Driver, Observation
from govnav_sim.ros.processes import Processes
from govnav_sim.simulator import Simulator

if TYPE_CHECKING:
    from rclpy.node import Node

PACKAGE, NAME = "nav2_collision_monitor", "collision_monitor"
EPOCH = 1000.0  # s


class Tuning(NamedTuple):
    """The action `approach`, which keeps the car `horizon` (s) from having `points` returns in its footprint.

    That is the body with `padding` (m), and is projected in steps of `step` (s). A return inside it stops the car
    whatever it is told. With `directed`, it is only the half that leads, so that the car can back away again.
    """

    horizon: float
    padding: float
    points: int
    step: float
    directed: bool


STOCK = Tuning(1.2, 0.01, 6, 0.1, False)
"""As in nav2_bringup's parameters."""


def is_installed() -> bool:
    """Return whether ROS finds the collision monitor."""
    try:
        from ament_index_python import get_packages_with_prefixes

        return PACKAGE in get_packages_with_prefixes()
    except (ImportError, OSError):
        return False


def parameters(tuning: Tuning, body: Body) -> dict[str, Any]:
    """Return the node's parameters."""
    front, rear, side = body.front + tuning.padding, -body.rear - tuning.padding, body.width / 2 + tuning.padding
    middle = (front + rear) / 2

    def box(low: float, high: float, slowest: float, fastest: float) -> dict[str, Any]:
        corners = [[high, side], [high, -side], [low, -side], [low, side]]
        speeds = {"linear_min": slowest, "linear_max": fastest, "theta_min": -1e3, "theta_max": 1e3}
        return {"points": str(corners), **speeds}

    return {
        "use_sim_time": True,
        "bond_heartbeat_period": 0.0,
        "enable_stamped_cmd_vel": False,
        "base_frame_id": "base_link",
        "stop_pub_timeout": 10 * EPOCH,  # It answers every command.
        "observation_sources": ["scan"],
        "scan": {"type": "scan", "topic": "scan"},
        "polygons": ["footprint"],
        "footprint": {
            "type": "velocity_polygon",
            "action_type": "approach",
            "time_before_collision": tuning.horizon,
            "simulation_time_step": tuning.step,
            "min_points": tuning.points,
            "velocity_polygons": ["forwards", "backwards"],
            "forwards": box(middle if tuning.directed else rear, front, 0.0, 1e3),
            "backwards": box(rear, middle if tuning.directed else front, -1e3, 0.0),
        },
    }


class Monitored:
    """A driver whose commands go through the monitor. It only scales a twist, so the steering stays the driver's."""

    def __init__(self, node: Node, processes: Processes, driver: Driver, simulator: Simulator) -> None:
        from geometry_msgs.msg import Twist
        from rosgraph_msgs.msg import Clock

        from govnav_ros.inbox import Inbox, reliable
        from govnav_ros.settings import CarSettings
        from govnav_sim.ros.car import RosCar

        self._node, self._processes, self._driver = node, processes, driver
        self._car = RosCar(node, CarSettings(), simulator, EPOCH)
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._asked = node.create_publisher(Twist, "cmd_vel_smoothed", 1)
        self._answers = Inbox(node, Twist, "cmd_vel", reliable(1))
        self._scan: Scan | None = None

    def activate(self) -> None:
        """Do what Nav2's lifecycle manager would, and wait until DDS has connected everything."""
        import rclpy
        from lifecycle_msgs.msg import Transition
        from lifecycle_msgs.srv import ChangeState

        client = self._node.create_client(ChangeState, f"{NAME}/change_state")
        self._wait(client.service_is_ready)
        time.sleep(0.5)  # A server's answer is lost until it has found the client.
        for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            answer = client.call_async(ChangeState.Request(transition=Transition(id=transition)))
            rclpy.spin_until_future_complete(self._node, answer, timeout_sec=60.0)
            if not (answer.done() and answer.result().success):
                raise GovnavError(f"{NAME} did not start; its log is in the output folder")
        publishers = self._clock, self._asked, self._car.scans, self._car.tf, self._car.tf_static
        self._wait(lambda: all(each.get_subscription_count() for each in publishers))
        time.sleep(0.5)

    def __call__(self, seen: Observation) -> tuple[float, float]:
        from geometry_msgs.msg import Twist, Vector3
        from rosgraph_msgs.msg import Clock
        from tf2_msgs.msg import TFMessage

        from govnav_ros.convert import transform

        car, placed = self._car, transform("odom", "base_link", seen.pose, seen.time + EPOCH)
        car.tf.publish(TFMessage(transforms=[placed]))
        self._clock.publish(Clock(clock=placed.header.stamp))
        if self._scan is None or seen.scan.stamp != self._scan.stamp:
            self._scan = seen.scan
            car.scans.publish(car.scan_message(seen.scan))
        speed, steering = self._driver(seen)
        turning = float(speed * np.tan(steering) / seen.vehicle.body.wheelbase)
        self._asked.publish(Twist(linear=Vector3(x=float(speed)), angular=Vector3(z=turning)))
        self._wait(self._answers.has_message)
        return next(iter(self._answers)).linear.x, steering

    def _wait(self, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + START_PATIENCE
        while not done():
            if self._processes.ended() or time.monotonic() > deadline:
                raise GovnavError(f"{NAME} does not answer; its log is in the output folder")
            time.sleep(0.0003)


@contextmanager
def monitored(driver: Driver, simulator: Simulator, tuning: Tuning, folder: Path) -> Iterator[Driver]:
    """Start the monitor for one drive, and yield the driver behind it. Its parameters and log go into the folder."""
    import rclpy
    from ament_index_python import get_package_prefix

    content = {f"/{NAME}": {"ros__parameters": parameters(tuning, simulator.vehicle.body)}}
    (path := folder / f"{NAME}.yaml").write_text(yaml.safe_dump(content))
    command = [f"{get_package_prefix(PACKAGE)}/lib/{PACKAGE}/{NAME}", "--ros-args", "--params-file", str(path)]
    with Processes() as processes, (folder / f"{NAME}.log").open("w") as log:
        node = rclpy.create_node("benchmark")
        try:
            processes.start(NAME, command, stdout=log, stderr=log)
            behind = Monitored(node, processes, driver, simulator)
            behind.activate()
            yield behind
        finally:
            node.destroy_node()
