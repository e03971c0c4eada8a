"""The threads' priorities, as Linux reports them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from govnav_ros.priority import REFUSED, Priority
from govnav_sim.ros.processes import Processes, node_command
from ros.rig import free_domain

TRY = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(13))"
IS_ALLOWED = not subprocess.run([sys.executable, "-c", TRY], capture_output=True).returncode
FORBIDDING = ["prlimit", "--rtprio=0", *["setpriv", "--bounding-set=-sys_nice"] * (IS_ALLOWED and not os.getuid())]


def start(executable, prefix=()):
    """Return its threads' real-time priorities, the main thread's first, and its log, once the nodes are running."""
    command, log = [*prefix, *node_command(executable, {"vehicle": "f1tenth", "bound": "lyapunov"})], ""
    with Processes() as processes:
        environment = os.environ | {"ROS_DOMAIN_ID": str(free_domain())}
        processes.start(executable, command, env=environment, stderr=subprocess.PIPE, text=True)
        child = processes.children[executable]
        while "[ackermann_fl_controller]: odometry_stale" not in log or "[governor_node]: odometry_stale" not in log:
            line = child.stderr.readline()
            assert line, log
            log += line
        threads = sorted(
            map(int, os.listdir(Path("/proc", str(child.pid), "task"))), key=lambda each: each != child.pid
        )
        return [os.sched_getparam(thread).sched_priority for thread in threads], log


@pytest.mark.skipif(not IS_ALLOWED, reason="this user may not use real-time priority")
def test_the_controller_goes_before_the_governor_and_dds_before_both():
    priorities, log = start("control_nodes")
    assert priorities[0] == Priority.GOVERNOR < Priority.COMMANDS < Priority.TRANSPORT == max(priorities)
    assert priorities.count(Priority.COMMANDS) == 1 and REFUSED not in log


def test_without_the_right_the_nodes_run_and_say_so_once():
    priorities, log = start("control_nodes", FORBIDDING)
    assert not any(priorities) and log.count(REFUSED) == 1
