"""Which thread runs first on a busy computer.

Beside other work, a thread of ordinary priority may wait for a core for longer than a tick, and the car then stops.
So the threads on the way from the odometry to a command ask for real-time scheduling, as ros2_control's do. Their
priorities are below that one's, which is 50, and below those of the kernel's interrupt threads.
"""

from __future__ import annotations

import os
import threading
from contextlib import suppress
from enum import IntEnum

REFUSED = (
    "this user may not use real-time priority, so other programs can delay the control loop and stop the car; "
    "docs/install.md says how to allow it"
)


class Priority(IntEnum):
    """Above zero it is a priority of SCHED_FIFO. Otherwise it is a niceness, with the sign changed."""

    BACKGROUND = -10
    PLANNING = -5
    ORDINARY = 0
    GOVERNOR = 10
    SENSORS = 11
    COMMANDS = 12
    TRANSPORT = 13


def hasten_transport() -> bool:
    """Raise the priority of all other threads, and return whether that is allowed.

    At the start they are DDS's, and the one that tells the governor that the planner is alive.
    """
    others = {int(name) for name in os.listdir("/proc/self/task")} - {threading.get_native_id()}
    try:
        for thread in others:
            with suppress(ProcessLookupError):
                _make_real_time(thread, Priority.TRANSPORT)
    except OSError:
        return False
    return True


def set_priority(priority: Priority, may_be_real_time: bool) -> None:
    """Set the calling thread's priority. Threads and processes that it starts are never real-time."""
    if priority <= Priority.ORDINARY:
        os.nice(-priority)  # On Linux, this affects only the calling thread.
    elif may_be_real_time:
        _make_real_time(0, priority)


def _make_real_time(thread: int, priority: Priority) -> None:
    os.sched_setscheduler(thread, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
