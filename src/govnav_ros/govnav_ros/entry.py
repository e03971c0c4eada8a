"""The nodes' executables. Imports take seconds, and a Ctrl-C meanwhile should not print a traceback."""

from __future__ import annotations

import gc
import importlib
import os
import signal
import sys
from functools import partial


def start(module: str) -> None:
    """Import a node's module, and run its `main`."""
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    gc.disable()  # What is imported stays, so collecting it would only add a quarter to the start.
    main = importlib.import_module(module).main
    gc.freeze()
    gc.enable()
    main()


ackermann_fl_controller = partial(start, "govnav_ros.ackermann_fl_controller")
bound_server = partial(start, "govnav_ros.bound_server")
control_nodes = partial(start, "govnav_ros.control_nodes")
governor_node = partial(start, "govnav_ros.governor_node")
guard_node = partial(start, "govnav_ros.guard_node")
odometry_node = partial(start, "govnav_ros.odometry_node")
planner_node = partial(start, "govnav_ros.planner_node")
planning_nodes = partial(start, "govnav_ros.planning_nodes")
watchdog_node = partial(start, "govnav_ros.watchdog_node")

if __name__ == "__main__":
    start(sys.argv.pop(1))
