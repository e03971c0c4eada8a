"""What the nodes share: parameters, lifecycle, time and health."""

from __future__ import annotations

import gc
import math
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidHandle
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rclpy.timer import Timer

from govnav.errors import InputError
from govnav.files import suggest
from govnav_ros.bond import Heartbeat
from govnav_ros.health import OK, WARN, Condition, Health
from govnav_ros.parameter_file import given_parameters
from govnav_ros.priority import Priority
from govnav_ros.settings import GovernorSettings, GuardSettings, PlannerSettings, Settings
from govnav_ros.spinner import SERVICE_PERIOD, Spinner

S = TypeVar("S", bound=Settings)

HOUSEKEEPING_PERIOD = 0.5
"""s between heartbeats, and between looks at what is due on /diagnostics."""
CLOCK_PATIENCE = 1.0
"""s after activation before a missing /clock is reported."""


class StackNode(LifecycleNode, Generic[S]):
    """A lifecycle node whose parameters are the fields of a `Settings`.

    Subclasses create their topics and timers in `configure`, and cleaning up destroys them. Parameters can be set
    only while the node is unconfigured.
    """

    priority: ClassVar[Priority] = Priority.ORDINARY
    service_period: ClassVar[float] = SERVICE_PERIOD
    """s between looks at its services."""

    settings: S

    def __init__(self, name: str, settings_type: type[S], **options: Any) -> None:
        super().__init__(name, **options)
        self.role = name
        """Its name before any remapping."""
        self.neighbours: dict[str, StackNode[Any]] = {}
        """The other nodes of this process, by role."""
        self.local_inboxes: dict[str, Callable[[Any], None]] = {}
        """For each topic that it takes from them, the function by which they hand a value over."""
        self.awaited = threading.Lock()
        """It holds this during a step whose result is worth a neighbour's brief wait."""
        self._due: deque[Callable[[], None]] = deque()
        self._doorbell = self.create_guard_condition(self._run_due)
        self.active = False
        self.started_at = time.monotonic()
        self.failure: Exception | None = None
        """Why configuring last failed."""
        self.health = Health(self)
        self._settings_type = settings_type
        self._configured, self._clock_due = False, math.inf
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._declare_settings()
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)
        self._heartbeat = None if self.settings.autostart else Heartbeat(self, HOUSEKEEPING_PERIOD)
        self.add_on_set_parameters_callback(self._check_parameters)
        self.create_steady_timer(HOUSEKEEPING_PERIOD, self._keep_house)
        self._permanent = {id(entity) for entities, _ in self._entities() for entity in entities}
        self._report_state("unconfigured")

    def configure(self) -> None:
        """Build everything from `self.settings`. Raises `InputError`."""
        raise NotImplementedError

    def spin(self, spinner: Spinner) -> None:
        """Do one piece of the node's work."""
        spinner.spin()

    def wind_down(self) -> None:
        """Begin to stop, having been deactivated."""

    @property
    def settled(self) -> bool:
        """Whether a node that is not active has finished stopping the car."""
        return True

    @property
    def is_answering(self) -> bool:
        """Whether an answer is ready, which the executor has yet to send."""
        return False

    def let_go(self) -> None:
        """Do what must be done before the topics are destroyed."""

    @property
    def uses_sim_time(self) -> bool:
        """Whether time comes from /clock."""
        return bool(self.get_parameter("use_sim_time").value)

    def now(self) -> float:
        """Return ROS time (s)."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def call_soon(self, callback: Callable[[], None]) -> None:
        """Have the node's own thread call this. Any thread may ask."""
        self._due.append(callback)
        with suppress(InvalidHandle):  # The node has ended before its neighbours.
            self._doorbell.trigger()

    def create_steady_timer(self, period: float, callback: Callable[[], None]) -> Timer:
        """Return a timer that runs whatever ROS time does."""
        return self.create_timer(period, callback, clock=self._steady_clock)

    def create_tick(self, period: float, callback: Callable[[], None]) -> Timer:
        """Return a timer for a control loop. One on the system clock would stall if that were set back."""
        return self.create_timer(period, callback) if self.uses_sim_time else self.create_steady_timer(period, callback)

    @staticmethod
    def rearm(timer: Timer, first: float, period: float) -> None:
        """Have a timer run after `first` (s), and from then on once a `period` (s)."""
        timer.timer_period_ns = max(round(first * 1e9), 1)
        timer.reset()
        timer.timer_period_ns = round(period * 1e9)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.failure = None
        try:
            self.settings = self._settings_type.parse(self._values())
            self.configure()
        except Exception as error:  # rclpy would swallow it without a word.
            self.failure = error
            self._destroy_entities()
            if not self.settings.autostart:
                self.get_logger().error(str(error) if isinstance(error, InputError) else traceback.format_exc())
            return TransitionCallbackReturn.FAILURE
        self._configured = True
        # A later collection over numba's objects would take several ticks.
        gc.collect()
        gc.freeze()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active, self._clock_due = True, time.monotonic() + CLOCK_PATIENCE if self.uses_sim_time else math.inf
        return self._report_state("active")

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = False
        self.wind_down()
        self.health.clear()
        return self._report_state("inactive")

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        if not self.settled:
            self.get_logger().warning("the node cannot be cleaned up until the car has stopped")
            return TransitionCallbackReturn.FAILURE
        self.release()
        self.health.clear()
        gc.unfreeze()
        return self._report_state("unconfigured")

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self.active:
            self.active = False
            self.wind_down()
        return TransitionCallbackReturn.SUCCESS

    def release(self) -> None:
        """Undo `configure`."""
        if self._configured:
            self._configured = False
            self.let_go()
            self._destroy_entities()

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """rclpy raises, which would end the process, when asked for a transition that the node's state lacks."""
        try:
            return change(request, response)
        except RuntimeError:
            self.get_logger().warning(f"the lifecycle transition {request.transition.id} is not possible now")
            return response

    def _run_due(self) -> None:
        for _ in range(len(self._due)):
            callback = self._due.popleft()
            if self._configured:
                callback()

    def _report_state(self, state: str) -> TransitionCallbackReturn:
        if state == "active":
            self.health.report("lifecycle", Condition(OK, state, "the node is ready"), narrate=True)
        elif state == "inactive" or not self.settings.autostart:
            self.health.report(
                "lifecycle", Condition(WARN, state, "the node waits for a lifecycle manager to activate it")
            )
        return TransitionCallbackReturn.SUCCESS

    def _keep_house(self) -> None:
        if self._heartbeat:
            self._heartbeat.beat(self.active)
        if time.monotonic() > self._clock_due:
            waiting = Condition(WARN, "no_clock", "use_sim_time is set, but nothing has come on /clock")
            self.health.report("clock", Condition(OK, "sim_time", "time comes from /clock") if self.now() else waiting)
        self.health.remind()

    def _declare_settings(self) -> None:
        fields = self._settings_type.model_fields
        for name, field in fields.items():
            default = field.default.value if isinstance(field.default, Enum) else field.default
            # Types are checked by the settings, which take 1 for 1.0.
            descriptor = ParameterDescriptor(
                description=field.description, dynamic_typing=True, read_only=name == "peers"
            )
            self.declare_parameter(name, default, descriptor)
        self.settings = self._settings_type.parse(self._values())
        # One file serves all nodes, so a name is suspect only if it is close to a known one without being one.
        others = GovernorSettings, GuardSettings, PlannerSettings
        known = {*fields, *(name for each in others for name in each.model_fields), "use_sim_time"}
        known |= {"out", "start"}  # The simulator's, which are close to `route` and `autostart`.
        for name in given_parameters(sys.argv, self.get_namespace(), self.get_name()).keys() - known:
            if hint := suggest(name, known):
                self.get_logger().warning(f"the unknown parameter '{name}' is ignored{hint}")

    def _values(self) -> dict[str, Any]:
        values = {name: self.get_parameter(name).value for name in self._settings_type.model_fields}
        return {name: value for name, value in values.items() if value is not None}

    def _check_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        if self._configured:
            return SetParametersResult(successful=False, reason="deactivate and clean up the node first")
        try:
            self._settings_type.parse(self._values() | {each.name: each.value for each in parameters})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _entities(self) -> list[tuple[list[Any], Callable[[Any], Any]]]:
        return [
            (list(self.timers), self.destroy_timer),
            (list(self.subscriptions), self.destroy_subscription),
            (list(self.publishers), self.destroy_publisher),
            (list(self.services), self.destroy_service),
            (list(self.clients), self.destroy_client),
        ]

    def _destroy_entities(self) -> None:
        self.local_inboxes.clear()
        for entities, destroy in self._entities():
            for entity in entities:
                if id(entity) not in self._permanent:
                    destroy(entity)
