"""The nodes as child processes that never outlive their parent. This module needs no ROS."""

from __future__ import annotations

import ctypes
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

STACK = ("control_nodes", "planning_nodes")
"""The executables of the whole stack, each of which holds three nodes."""
GUARD = ("guard_node", "watchdog_node")
SIMULATOR, RECORDER = "sim_node", "recorder_node"
SUPERVISOR = "GOVNAV_SUPERVISOR"
"""The variable with the id of a parent that wants SIGUSR1 when the simulator's drive is over."""

GRACE = 8.0
"""s between asking the nodes to stop and killing them."""

_PR_SET_PDEATHSIG = 1


def node_command(
    name: str, parameters: Mapping[str, str], config: Path | None = None, namespace: str = ""
) -> list[str]:
    """Return the command that runs an executable. The parameters' values are YAML, and override the file's."""
    module = f"govnav_sim.ros.{name}" if name in (SIMULATOR, RECORDER) else f"govnav_ros.{name}"
    command = [sys.executable, "-m", "govnav_ros.entry", module, "--ros-args"]
    if config is not None:
        command += ["--params-file", str(config)]
    if namespace.strip("/"):
        command += ["-r", f"__ns:=/{namespace.strip('/')}"]
    for key, value in parameters.items():
        command += ["-p", f"{key}:={value}"]
    return command


class Processes:
    """Children by name. Leaving the `with` block stops them, and so does this process's death, on Linux."""

    def __init__(self) -> None:
        self.children: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, name: str, command: Sequence[str], **options: Any) -> None:
        """Start a child. `options` are those of `subprocess.Popen`."""
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

        def bind() -> None:
            # A Ctrl-C reaches a child that is still importing through `stop`, and prints no traceback.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            if prctl is not None:
                prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)

        self.children[name] = subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=bind, **options)

    def ended(self) -> dict[str, int]:
        """Return the exit status of each child that has ended."""
        return {name: child.returncode for name, child in self.children.items() if child.poll() is not None}

    def stop(self) -> None:
        """Ask every child to stop, and kill those that do not."""
        for child in self.children.values():
            child.terminate()
            child.send_signal(signal.SIGCONT)
        deadline = time.monotonic() + GRACE
        for child in self.children.values():
            try:
                child.wait(max(deadline - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
