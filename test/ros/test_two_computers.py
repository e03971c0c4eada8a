import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def test_the_link_to_the_planner_and_the_bound_server_drops(tmp_path):
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)} to make two computers")
    probe = ["unshare", "-nm", "sh", "-c", "ip link add one type veth peer name two && mount -t tmpfs tmpfs /dev/shm"]
    if subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user may not make network namespaces")
    path = f"{Path(__file__).parents[1]}:{os.environ.get('PYTHONPATH', '')}"
    environment = os.environ | {
        "PYTHONPATH": path,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_LOCALHOST_ONLY": "0",
    }
    command = ["unshare", "-n", sys.executable, "-m", "ros.two_computers", str(tmp_path)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    log = tmp_path / "nodes.log"
    assert done.returncode == 0, done.stderr[-3000:] + (log.read_text()[-4000:] if log.exists() else "")
