"""The governor's side of `compute_bound` and `solve_schedule`."""

from __future__ import annotations

import json
import math
from array import array
from concurrent import futures
from typing import Any

import numpy as np
from rclpy.task import Future

from govnav.bounds import Bank, Certificate, LinearSystem
from govnav.propose.stop_system import StopBank, StopSystem
from govnav.stack import Governor
from govnav_msgs.srv import ComputeBound, SolveSchedule
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.node import StackNode

PATIENCE = 10.0
"""s without an answer after which a request is sent again."""
RETRY_PERIOD = 30.0
"""s before a bank that could not be had is asked for again."""


class BankClient:
    """Asks for an SDP bank for each of the governor's systems, never waits, and verifies what comes."""

    def __init__(self, node: StackNode[Any], governor: Governor) -> None:
        self._health, self._governor = node.health, governor
        self._bounds = self._client = node.create_client(ComputeBound, "compute_bound")
        self._schedules = node.create_client(SolveSchedule, "solve_schedule")
        self._verifier = futures.ThreadPoolExecutor(1)
        self._wanted = list(range(len(governor.systems)))
        self._answers: list[tuple[int, futures.Future[Bank | StopBank]]] = []
        self._pending: Future | None = None
        self._asked_for = 0
        self._asked_at = self._failed_at = -math.inf
        self._silent = False
        self._failure = ""

    def poll(self, now: float, at_rest: bool) -> None:
        """Move the exchange on. Answers are verified on another thread, and taken into use with the car at rest."""
        if self._pending is not None and self._pending.done():
            self._wanted.remove(self._asked_for)
            system, response = self._governor.systems[self._asked_for], self._pending.result()
            self._answers.append((self._asked_for, self._verifier.submit(verified, system, response)))
            self._pending, self._silent = None, False
        if at_rest and self._answers and self._answers[0][1].done():
            self._adopt(now, *self._answers.pop(0))

        waited = abs(now - self._asked_at)
        may_ask = bool(self._wanted) and abs(now - self._failed_at) > RETRY_PERIOD
        if self._pending is not None and waited > PATIENCE:
            self._client.remove_pending_request(self._pending)
            self._pending, self._silent = None, True
        if self._pending is None and may_ask:
            self._ask(now, self._wanted[0])
        self._health.report("bounds", self._condition(), narrate=True)

    def _ask(self, now: float, index: int) -> None:
        system = self._governor.systems[index]
        self._client = self._schedules if isinstance(system, StopSystem) else self._bounds
        if self._client.service_is_ready():
            self._pending, self._asked_for, self._asked_at = self._client.call_async(request_for(system)), index, now
        else:
            self._silent = True

    def _adopt(self, now: float, index: int, bank: futures.Future[Bank | StopBank]) -> None:
        try:
            self._governor.on_bank(index, bank.result())
            self._failure = ""
        except ValueError as error:
            self._wanted.append(index)
            self._failed_at, self._failure = now, str(error)

    def _condition(self) -> Condition:
        if self._silent:
            text = "bound_server is still solving or is not running, so the car uses slightly wider safe zones"
            return Condition(WARN, "bound_server_silent", text)
        if self._failure:
            return Condition(WARN, "solver_failed", f"{self._failure}, so the car uses slightly wider safe zones")
        if self._wanted or self._answers:
            return Condition(
                OK, "lyapunov_bounds", "the car uses slightly wider safe zones until bound_server has solved"
            )
        if not self._governor.systems:
            return Condition(OK, "sdp_bounds", "a solver would not narrow this car's safe zones, so none is needed")
        return Condition(OK, "sdp_bounds", "the car uses the narrower safe zones that bound_server has solved for")


def request_for(system: LinearSystem | StopSystem) -> ComputeBound.Request | SolveSchedule.Request:
    """Return the request for a system's bank."""
    if isinstance(system, StopSystem):
        return SolveSchedule.Request(vehicle=json.dumps(system.vehicle.model_dump()), gyro=system.gyro)
    request = ComputeBound.Request(method=ComputeBound.Request.SDP)
    matrices = system.A, system.B, system.C, system.S
    request.a, request.b, request.c, request.s = (array("d", each.ravel().tolist()) for each in matrices)
    return request


def verified(system: LinearSystem | StopSystem, response: Any) -> Bank | StopBank:
    """Return the bank in a response, or raise `ValueError` with what is wrong with it."""
    if not response.success:
        raise ValueError(response.message or "bound_server refused the request")
    if isinstance(system, StopSystem):
        gains = np.reshape(response.gains, (response.bands, -1))
        weights = np.reshape(response.weights, (response.bands, -1, *system.start.steered.weights.shape[2:]))
        return system.verify({"gains": gains, "weights": weights})
    if response.message != ComputeBound.Request.SDP:
        raise ValueError("the SDP solver failed")
    matrices = np.array(response.p).reshape(len(response.alpha), *system.A.shape)
    return Bank(system, map(Certificate, matrices, response.alpha))
