"""One or more nodes as a process."""

from __future__ import annotations

import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from govnav.errors import InputError
from govnav_ros import ENDING
from govnav_ros.network import close_network, confinement, make_room
from govnav_ros.node import StackNode
from govnav_ros.parameter_file import NODES, Sections, check_sections, read_sections
from govnav_ros.priority import REFUSED, Priority, hasten_transport, set_priority
from govnav_ros.spinner import Spinner

STOP_TIME = 4.0
"""s that a node gets, after a signal, to bring the car to rest. `ros2 launch` waits 5 s."""
SWITCH_INTERVAL = 0.001
"""s for which a thread that is due waits for another that is running Python. The default is a quarter of a tick."""


def run(*node_types: Callable[[], StackNode[Any]]) -> None:
    """Run nodes until SIGINT, SIGTERM or SIGHUP, then let them stop the car. Bad input exits with 2 and one line.

    Each node has a thread of its own. If one fails, the others stop the car and end.
    """
    on_signals(lambda: os._exit(0))
    try:
        files = start_ros()
        nodes = [make() for make in node_types]
        _bring_up(nodes, files)
        _spin_all(nodes)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    finally:
        rclpy.try_shutdown()


def start_ros() -> dict[Path, Sections]:
    """Initialize rclpy, and return the parameter files on the command line. Raises `InputError`."""
    paths = [Path(value) for flag, value in pairwise(sys.argv) if flag == "--params-file"]
    files = {path: read_sections(path) for path in paths}
    make_room()
    try:
        # rclpy's own handlers would shut the context down before the last command is out.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot use its arguments: {' '.join(str(error).split())}") from None
    return files


def _bring_up(nodes: list[StackNode[Any]], files: dict[Path, Sections]) -> None:
    first = nodes[0]
    close_network(peers := " ".join(node.settings.peers for node in nodes).strip())
    if peers and (variable := confinement()):
        first.get_logger().warning(f"{variable} keeps DDS from finding the peers; unset it, for the car's drivers too")
    if len({node.get_name() for node in nodes}) < len(nodes):
        raise InputError("this executable runs several nodes, so `__node:=` cannot give them all one name")
    if first.get_name() in NODES:
        for path, sections in files.items():
            check_sections(path, sections, first.get_namespace())
    logging.getLogger().addHandler(_RosLog(first))
    for node in nodes:
        node.neighbours = {other.role: other for other in nodes if other is not node}
    starting = [node for node in nodes if node.settings.autostart]
    for node in starting:
        node.trigger_configure()
        if node.failure is not None:
            raise node.failure
    for node in starting:
        node.trigger_activate()


def _spin_all(nodes: list[StackNode[Any]]) -> None:
    """The first node stays on the main thread. It changes its priority only once the others have been started."""
    ending: list[bool] = []
    on_signals(lambda: ending.append(True))
    sys.setswitchinterval(SWITCH_INTERVAL)
    # Simulated time waits for the nodes, and may run as fast as they can.
    is_urgent = any(node.priority > Priority.ORDINARY and not node.uses_sim_time for node in nodes)
    real_time = is_urgent and hasten_transport()
    if is_urgent and not real_time:
        nodes[0].get_logger().info(REFUSED)
    with ThreadPoolExecutor(len(nodes)) as pool:
        others = [pool.submit(_spin, node, ending, real_time) for node in nodes[1:]]
        _spin(nodes[0], ending, real_time)
    for thread in others:
        thread.result()


def _spin(node: StackNode[Any], ending: list[bool], real_time: bool) -> None:
    spinner = Spinner(node, node.service_period, lambda: node.is_answering)
    try:
        set_priority(node.priority, real_time)
        while not ending:
            node.spin(spinner)
        if node.active:
            node.trigger_shutdown()
        deadline = time.monotonic() + STOP_TIME
        while not node.settled and time.monotonic() < deadline:
            node.spin(spinner)
    finally:
        ending.append(True)
        node.release()
        spinner.close()
        node.destroy_node()


def on_signals(handler: Callable[[], None]) -> None:
    """Have each of the signals that end a process call this."""
    for number in ENDING:
        signal.signal(number, lambda *_: handler())


class _RosLog(logging.Handler):
    """Passes the library's warnings to a node's log."""

    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())
