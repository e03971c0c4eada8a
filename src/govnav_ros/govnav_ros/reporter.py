"""What a node that holds the governor tells others. Safety waits for none of it."""

from __future__ import annotations

import math
from array import array
from typing import TYPE_CHECKING, Any

from govnav.limits import describe_limit
from govnav.messages import Change, Decision, GovernorState, Intervention, Plan
from govnav.records.wire import Encoder
from govnav.vehicle import Vehicle
from govnav_msgs import msg
from govnav_ros.display import Display
from govnav_ros.health import Condition
from govnav_ros.inbox import reliable
from govnav_ros.interfaces import write_governor_state, write_intervention, write_zone
from govnav_ros.mounting import compare_mountings
from govnav_ros.node import StackNode
from govnav_ros.sensors import Sensors

if TYPE_CHECKING:
    from govnav.stack import Governor

CHORE_PERIOD = 0.1
"""s between the jobs that no certificate waits for, such as markers."""
KEPT_CERTIFICATES = 100
"""Certificates that can be sent again to a recorder that has missed them."""
REPEAT_PERIOD = 10.0
"""s in which the same change of a driver's command, for the same cause, is not logged twice."""


class Reporter:
    """The governor's state, interventions, certificates, zone, markers and health. `prefix` begins its own topics."""

    def __init__(
        self, node: StackNode[Any], sensors: Sensors, vehicle: Vehicle, governor: Governor, prefix: str = "~"
    ) -> None:
        self._node, self._sensors, self._vehicle, self._governor = node, sensors, vehicle, governor
        self._states = node.create_publisher(msg.GovernorState, "governor_state", reliable(1))
        self._interventions = node.create_publisher(msg.Intervention, "intervention", reliable(10))
        self._zones = node.create_publisher(msg.SafeZone, f"{prefix}/zone", reliable(1))
        self._certificates = node.create_publisher(
            msg.Certificate, f"{prefix}/certificates", reliable(KEPT_CERTIFICATES)
        )
        self._encoder = Encoder(vehicle)
        self._display = Display(node, sensors.frames, vehicle, governor, prefix)
        self._logged: dict[tuple[Change, str], float] = {}

    def publish(self, decision: Decision, detail: Condition | None = None) -> None:
        """Tell of a step. Call this before the governor gets any other input. `detail` explains the state's reason."""
        state = decision.state
        if self._states.get_subscription_count():
            self._states.publish(write_governor_state(state))
        if state.intervention is not None and self._interventions.get_subscription_count():
            self._interventions.publish(write_intervention(state, self._sensors.frames.odom))
        if self._certificates.get_subscription_count() and (
            frames := self._encoder.take(self._governor, decision.reference)
        ):
            self._certificates.publish(msg.Certificate(frames=array("B", frames)))
        if self._node.active:
            self._node.health.report("drive", detail or self._sensors.explain(state.reason), narrate=True)
            if state.intervention is not None:
                self._log(state.stamp, state.intervention)
        if state.certified and self._zones.get_subscription_count() and (view := self._governor.view()) is not None:
            self._zones.publish(write_zone(view, state.stamp))

    def show(self, now: float, state: GovernorState, plan: Plan | None = None, failure: str = "") -> None:
        """Do what is due every `CHORE_PERIOD`. `failure` says why the last goal was given up, if it was."""
        if mounting := compare_mountings(self._vehicle, self._sensors.mounts):
            self._node.health.note("mounting", mounting)
        self._node.health.report("speed", Condition.of_limit(state.limited_by))
        self._display.show(now, state, plan, failure)

    def clear(self) -> None:
        """Take the markers off the screen."""
        self._display.clear()

    def _log(self, now: float, made: Intervention) -> None:
        """A stop is logged as the state's reason."""
        kind = made.change, made.cause
        if (
            made.change in (Change.PASSED, Change.STOPPED)
            or abs(now - self._logged.get(kind, math.inf)) < REPEAT_PERIOD
        ):
            return
        self._logged[kind] = now
        self._node.get_logger().info(
            f"{made.cause}: the guard {made.change.value} the driver's command, from {made.asked.speed:.2f} m/s at "
            f"{made.asked.steering:.2f} rad to {made.speed:.2f} m/s at {made.steering:.2f} rad: "
            f"{describe_limit(made.cause)[1]}"
        )
