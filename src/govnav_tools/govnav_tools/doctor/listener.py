"""Looking at a running system. It publishes nothing."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from govnav.errors import InputError
from govnav.point_cloud import decode
from govnav_ros.convert import seconds
from govnav_ros.inbox import best_effort, latched
from govnav_ros.settings import CarSettings
from govnav_tools.doctor.findings import CAR_NODES, list_sensors
from govnav_tools.doctor.survey import Endpoint, Finding, Survey, Topic

QUIET = 4.0
"""s without a new node, after which all are known. Fast DDS may find a node only by its announcement, every 3 s."""

PATIENCE = 20.0
"""s that the search for nodes may take at most."""

DECODED = 3
"""Clouds of each sensor that are read. Reading all might lower the rate that is seen."""

_TYPES = {kind.__name__: kind for kind in (Odometry, LaserScan, PointCloud2, Imu)}


def look(namespace: str, given: Mapping[str, Any], duration: float) -> tuple[Survey, dict[str, Any]]:
    """Listen for `duration` (s). Return what was seen, and the parameters: the running nodes', or else those given."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node(f"govnav_doctor_{os.getpid()}", context=context, namespace=f"/{namespace.strip('/')}")
        return _Listener(node).run(given, duration)
    finally:
        rclpy.shutdown(context=context)


class _Listener:
    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._clock: float | None = None
        self._complaints: dict[str, Finding] = {}

    def run(self, given: Mapping[str, Any], duration: float) -> tuple[Survey, dict[str, Any]]:
        node = self._node
        self._discover()
        nodes = self._nodes()
        parameters = self._ask([name for name in CAR_NODES if name in nodes])
        values = next(iter(parameters.values()), dict(given))
        settings, simulated = CarSettings.parse(values), bool(values.get("use_sim_time"))
        sensors, _ = list_sensors(settings, self._topic(settings.scan_topic))
        names = {each.key: each.topic for each in sensors}
        names |= {"drive": settings.drive_topic, "plan": "plan", "clock": "/clock"}
        survey = Survey(nodes, parameters, {key: self._topic(name) for key, name in names.items()})
        published = (entry for entry in node.get_topic_names_and_types() if node.count_publishers(entry[0]))
        survey.others = {name: types[0] for name, types in published}

        for key, kind in (*((each.key, _TYPES[each.type.rpartition("/")[2]]) for each in sensors), ("clock", Clock)):
            note = partial(self._note, survey.topics[key], simulated)
            node.create_subscription(kind, names[key], note, best_effort(50 if kind is Imu else 5))
        for name, qos in (("/tf", best_effort(100)), ("/tf_static", latched(100))):
            node.create_subscription(TFMessage, name, partial(_note_links, survey.parents), qos)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._note_health, best_effort(50))
        self._spin(duration)
        survey.complaints = list(self._complaints.values())
        return survey, values

    def _discover(self) -> None:
        known: set[tuple[str, str]] = set()
        found, deadline = self._node.get_node_names_and_namespaces, time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            known.update(found())
            self._spin(QUIET, lambda: not known.issuperset(found()))
            if known.issuperset(found()):
                return

    def _nodes(self) -> list[str]:
        node = self._node
        return [name for name, space in node.get_node_names_and_namespaces() if space == node.get_namespace()]

    def _spin(self, duration: float, done: Callable[[], bool] = lambda: False) -> None:
        deadline = time.monotonic() + duration
        while time.monotonic() < deadline and not done():
            self._executor.spin_once(timeout_sec=0.05)

    def _ask(self, nodes: list[str]) -> dict[str, dict[str, Any]]:
        names = [*CarSettings.model_fields, "use_sim_time"]
        clients = {name: self._node.create_client(GetParameters, f"{name}/get_parameters") for name in nodes}
        self._spin(QUIET, lambda: all(client.service_is_ready() for client in clients.values()))
        answers = {name: client.call_async(GetParameters.Request(names=names)) for name, client in clients.items()}
        self._spin(QUIET, lambda: all(answer.done() for answer in answers.values()))
        return {
            node: dict(zip(names, map(parameter_value_to_python, answer.result().values), strict=False))
            for node, answer in answers.items()
            if answer.done()
        }

    def _topic(self, name: str) -> Topic:
        node = self._node
        name = node.resolve_topic_name(name)
        ends = node.get_publishers_info_by_topic(name), node.get_subscriptions_info_by_topic(name)
        publishers, subscriptions = ([_endpoint(info) for info in infos] for infos in ends)
        return Topic(name, publishers, subscriptions)

    def _note(self, topic: Topic, simulated: bool, message: Any) -> None:
        if isinstance(message, Clock):
            self._clock = seconds(message.clock)
            topic.stamps.append(self._clock)
        elif (now := self._clock if simulated else time.time()) is not None:
            topic.arrivals.append(now)
            topic.stamps.append(seconds(message.header.stamp))
            topic.frame = getattr(message, "child_frame_id", message.header.frame_id).lstrip("/")
            if isinstance(message, PointCloud2) and len(topic.stamps) <= DECODED:
                topic.flaw = topic.flaw or _find_flaw(message)

    def _note_health(self, report: DiagnosticArray) -> None:
        for status in report.status:
            node = status.name.partition(":")[0]
            if status.hardware_id == "govnav" and (node.rpartition("/")[0] or "/") == self._node.get_namespace():
                self._complaints.pop(status.name, None)
                if status.level != DiagnosticStatus.OK:
                    text = f"{node} says: {status.values[0].value}"
                    self._complaints[status.name] = Finding(status.message, text, status.level != DiagnosticStatus.WARN)


def _find_flaw(message: PointCloud2) -> str:
    try:
        return "" if len(decode(message)[0]) else "a cloud has no return"
    except InputError as error:
        return str(error)


def _endpoint(info: Any) -> Endpoint:
    qos = info.qos_profile
    reliable, kept = qos.reliability == ReliabilityPolicy.RELIABLE, qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
    return Endpoint(info.node_name, info.topic_type, reliable, kept)


def _note_links(parents: dict[str, set[str]], message: TFMessage) -> None:
    for link in message.transforms:
        parents.setdefault(link.child_frame_id.lstrip("/"), set()).add(link.header.frame_id.lstrip("/"))
