"""The governor's side of `compute_bound`."""

from __future__ import annotations

import math
from array import array
from typing import Any

import numpy as np
from rclpy.task import Future

from govnav.bounds import Bank, Certificate
from govnav.stack import Governor
from govnav_msgs.srv import ComputeBound
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.node import StackNode

PATIENCE = 3.0
"""s without an answer after which a request is sent again."""
PROBE_PERIOD = 1.0
"""s between the empty requests that show whether the server is still there."""
RETRY_PERIOD = 30.0
"""s before a bank that could not be had is asked for again."""


class BankClient:
    """Asks for an SDP bank for each of the governor's systems, never waits, and verifies what comes."""

    def __init__(self, node: StackNode[Any], governor: Governor) -> None:
        self._health, self._governor = node.health, governor
        self._client = node.create_client(ComputeBound, "compute_bound")
        self._wanted = list(range(len(governor.systems)))
        self._answers: list[tuple[int, ComputeBound.Response]] = []
        self._pending: Future | None = None
        self._asked_for: int | None = None
        self._asked_at = self._failed_at = -math.inf
        self._silent = False
        self._failure = ""

    def poll(self, now: float, at_rest: bool) -> None:
        """Move the exchange on. Verifying takes milliseconds, so banks are taken into use only with the car at rest."""
        if self._pending is not None and self._pending.done():
            if self._asked_for is not None:
                self._wanted.remove(self._asked_for)
                self._answers.append((self._asked_for, self._pending.result()))
            self._pending, self._silent = None, False
        if at_rest and self._answers:
            self._adopt(now, *self._answers.pop(0))

        waited = abs(now - self._asked_at)
        may_ask = bool(self._wanted) and abs(now - self._failed_at) > RETRY_PERIOD
        if self._pending is not None and waited > PATIENCE:
            self._client.remove_pending_request(self._pending)
            self._pending, self._silent = None, True
        if self._pending is None and (may_ask or waited > PROBE_PERIOD):
            if self._client.service_is_ready():
                self._ask(now, self._wanted[0] if may_ask else None)
            else:
                self._silent = True
        self._health.report("bounds", self._condition(), narrate=True)

    def _ask(self, now: float, index: int | None) -> None:
        request = ComputeBound.Request(method=ComputeBound.Request.SDP)
        if index is not None:
            system = self._governor.systems[index]
            matrices = system.A, system.B, system.C, system.S
            request.a, request.b, request.c, request.s = (array("d", each.ravel().tolist()) for each in matrices)
        self._pending, self._asked_for, self._asked_at = self._client.call_async(request), index, now

    def _adopt(self, now: float, index: int, response: ComputeBound.Response) -> None:
        system = self._governor.systems[index]
        try:
            if not response.success:
                raise ValueError(response.message)
            if response.message != ComputeBound.Request.SDP:
                raise ValueError("the SDP solver failed")
            matrices = np.array(response.p).reshape(len(response.alpha), *system.A.shape)
            self._governor.on_bank(index, Bank(system, map(Certificate, matrices, response.alpha)))
            self._failure = ""
        except ValueError as error:
            self._wanted.append(index)
            self._failed_at, self._failure = now, str(error)

    def _condition(self) -> Condition:
        if self._silent:
            text = "waiting for bound_server, which is absent or solving; the certificates in hand still hold"
            return Condition(WARN, "bound_server_silent", text)
        if self._failure:
            return Condition(WARN, "solver_failed", f"{self._failure}; driving on Lyapunov certificates")
        if self._wanted or self._answers:
            return Condition(OK, "lyapunov_bounds", "driving on Lyapunov certificates until the SDP banks are in use")
        return Condition(OK, "sdp_bounds", "driving on verified SDP certificates")
