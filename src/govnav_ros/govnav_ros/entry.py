"""The nodes' executables. Imports take seconds, and a Ctrl-C meanwhile should not print a traceback."""

from __future__ import annotations

import gc
import importlib
import os
import signal
import sys
from functools import partial
from typing import Any

from govnav_ros import ENDING

UNUSED = "cffi", "coverage"
"""numba imports these if it can, which takes 6 MB."""
BLAS = "scipy.linalg.cython_blas"
"""As it loads its first kernel, numba imports this to see whether it can. That takes 13 MB, and no kernel uses it."""


def start(module: str) -> None:
    """Import a node's module, and run its `main`."""
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    modules: dict[str, Any] = sys.modules
    modules.update(dict.fromkeys(UNUSED))
    gc.disable()  # Nearly all that is imported stays, so collecting meanwhile would only add a quarter to the start.
    main = importlib.import_module(module).main
    if "numba" in modules and BLAS not in modules:
        modules[BLAS] = None
        importlib.import_module("numba.np.arraymath")
        del modules[BLAS]
    gc.enable()
    try:
        main()
    finally:
        # `ros2 launch` may repeat a Ctrl-C, and Python drops its handlers as it exits.
        for number in ENDING:
            signal.signal(number, signal.SIG_IGN)


ackermann_fl_controller = partial(start, "govnav_ros.ackermann_fl_controller")
bound_server = partial(start, "govnav_ros.bound_server")
control_nodes = partial(start, "govnav_ros.control_nodes")
gazebo_adapter = partial(start, "govnav_ros.gazebo_adapter")
governor_node = partial(start, "govnav_ros.governor_node")
guard_node = partial(start, "govnav_ros.guard_node")
odometry_node = partial(start, "govnav_ros.odometry_node")
planner_node = partial(start, "govnav_ros.planner_node")
planning_nodes = partial(start, "govnav_ros.planning_nodes")
watchdog_node = partial(start, "govnav_ros.watchdog_node")

if __name__ == "__main__":
    start(sys.argv.pop(1))
