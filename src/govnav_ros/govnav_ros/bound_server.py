"""The node that computes bounds, certificates and schedules on request."""

from __future__ import annotations

import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.parameter import Parameter
from rclpy.task import Future

from govnav_msgs.srv import ComputeBound, SolveSchedule
from govnav_ros.node import StackNode
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.settings import Settings
from govnav_ros.spinner import Spinner

LINGER = 5.0
"""s for which the solver's process waits for another request. It takes a second or two to start."""


class BoundServer(StackNode[Settings]):
    """Passes one request at a time to a child process, so that the solver takes memory only while it is needed."""

    priority = Priority.BACKGROUND

    def __init__(self) -> None:
        # It keeps no time, and following /clock would only cost it work.
        super().__init__("bound_server", Settings, parameter_overrides=[Parameter("use_sim_time", value=False)])
        self._queue = ThreadPoolExecutor(1)
        self._child: Any = None
        self._unanswered, self._answered_at = 0, 0.0

    def configure(self) -> None:
        for kind, name in (ComputeBound, "compute_bound"), (SolveSchedule, "solve_schedule"):
            self.create_service(kind, name, self._serve, callback_group=ReentrantCallbackGroup())

    def spin(self, spinner: Spinner) -> None:
        spinner.block()
        if not self._unanswered and time.monotonic() > self._answered_at + LINGER:
            self.let_go()

    def let_go(self) -> None:
        if (child := self._child) is not None:
            child.kill()
            child.wait()
            self._child = None

    async def _serve(self, request: Any, refusal: Any) -> Any:
        if not self.active:
            refusal.message = "bound_server is not active"
            return refusal
        if self._child is None or self._child.poll() is not None:
            # Its own session keeps a Ctrl-C from it. If this process dies, its input ends.
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
            self._child = subprocess.Popen([sys.executable, "-m", "govnav_ros.solving"], **pipes)
        child, answered, executor = self._child, Future(), self.executor
        assert executor is not None

        def relay() -> None:
            response, refusal.message = refusal, "the solver failed: its process has ended"
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                pickle.dump(request, child.stdin)
                child.stdin.flush()
                response = pickle.load(child.stdout)
            self._answered_at, self._unanswered = time.monotonic(), self._unanswered - 1
            answered.set_result(response)
            executor.wake()

        self._unanswered += 1
        self._queue.submit(relay)
        return await answered


def main() -> None:
    """Run the node."""
    run(BoundServer)


if __name__ == "__main__":
    main()
