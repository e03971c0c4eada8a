"""The threads' priorities, as Linux reports them."""

import os
import subprocess
import sys

import pytest

from govnav_ros.priority import REFUSED, Priority
from govnav_sim.ros.processes import node_command
from ros.rig import started

TRY = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(13))"
IS_ALLOWED = not subprocess.run([sys.executable, "-c", TRY], capture_output=True).returncode
FORBIDDING = ["prlimit", "--rtprio=0", *["setpriv", "--bounding-set=-sys_nice"] * (IS_ALLOWED and not os.getuid())]


def start(prefix=()):
    """Return control_nodes' real-time priorities, the main thread's first, and its log, once the nodes are running."""
    command = [*prefix, *node_command("control_nodes", {"vehicle": "f1tenth", "bound": "lyapunov"})]
    with started(command, "[ackermann_fl_controller]: odometry_stale", "[governor_node]: odometry_stale") as child:
        threads = sorted(map(int, os.listdir(f"/proc/{child.pid}/task")), key=lambda each: each != child.pid)
        return [os.sched_getparam(thread).sched_priority for thread in threads], child.seen


@pytest.mark.skipif(not IS_ALLOWED, reason="this user may not use real-time priority")
def test_the_controller_goes_before_the_governor_and_dds_before_both():
    priorities, log = start()
    assert priorities[0] == Priority.GOVERNOR < Priority.COMMANDS < Priority.TRANSPORT == max(priorities)
    assert priorities.count(Priority.COMMANDS) == 1 and REFUSED not in log


def test_without_the_right_the_nodes_run_and_say_so_once():
    priorities, log = start(FORBIDDING)
    assert not any(priorities) and log.count(REFUSED) == 1
