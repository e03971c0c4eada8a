"""One node as a process."""

from __future__ import annotations

import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from govnav.errors import InputError
from govnav_ros.network import make_room
from govnav_ros.node import StackNode
from govnav_ros.parameter_file import NODES, Sections, check_sections, read_sections
from govnav_ros.spinner import Spinner

STOP_TIME = 4.0
"""s that a node gets, after a signal, to bring the car to rest. `ros2 launch` waits 5 s."""

Spin = Callable[[Any, Spinner], None]


def run(node_type: type[StackNode[Any]], spin: Spin = lambda _, spinner: spinner.spin()) -> None:
    """Run a node until SIGINT, SIGTERM or SIGHUP, then let it stop the car. Bad input exits with 2 and one line.

    `spin` does one piece of the node's work.
    """
    signals: list[int] = []
    _on_signals(lambda _: os._exit(0))
    os.nice(node_type.niceness)
    try:
        files = start_ros()
        node = node_type()  # type: ignore[call-arg]
        if node.get_name() in NODES:
            for path, sections in files.items():
                check_sections(path, sections, node.get_namespace())
        logging.getLogger().addHandler(_RosLog(node))
        if node.settings.autostart:
            node.trigger_configure()
            if node.failure is not None:
                raise node.failure
            node.trigger_activate()
        if not node.stops_at_once:
            _on_signals(signals.append)
        _serve(node, spin, lambda: bool(signals))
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


def _serve(node: StackNode[Any], spin: Spin, signalled: Callable[[], bool]) -> None:
    spinner = Spinner(node, node.service_period, lambda: node.is_answering)
    try:
        while not signalled():
            spin(node, spinner)
        if node.active:
            node.trigger_shutdown()
        deadline = time.monotonic() + STOP_TIME
        while not node.settled and time.monotonic() < deadline:
            spin(node, spinner)
    finally:
        node.release()
        spinner.close()
        node.destroy_node()


def _on_signals(handler: Callable[[int], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: handler(number))


class _RosLog(logging.Handler):
    """Passes the library's warnings to the node's log."""

    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())
