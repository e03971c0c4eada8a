"""The governor's node: scans, plans and the controller's state in, certified references out."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message

from govnav.errors import InputError
from govnav.messages import ControllerState, Decision, GovernorState, Plan
from govnav.reasons import Reason
from govnav.stack import build_governor
from govnav_msgs import msg
from govnav_ros.bank_client import BankClient
from govnav_ros.beats import Beats
from govnav_ros.cadence import LAST_CALL, Answering
from govnav_ros.car import Drive
from govnav_ros.channel import CONTROLLER, GOVERNOR, REFERENCES, STATES, LocalInbox, Outlet, subscribe
from govnav_ros.frames import FrameError
from govnav_ros.health import ERROR, OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.interfaces import Told
from govnav_ros.latch import EmergencyStop, speed_limit
from govnav_ros.masks import MaskSource
from govnav_ros.node import StackNode
from govnav_ros.paths import deserialize_path, moved
from govnav_ros.plans import SpeedsInbox, ending
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.reporter import CHORE_PERIOD, Reporter
from govnav_ros.sensors import Sensors
from govnav_ros.settings import GovernorSettings
from govnav_ros.takeover import TakeoverTopics
from govnav_ros.understudy import Understudy

WATCHDOG_TICKS = 1.5
"""Without a state from the controller for this long, the governor steps by itself."""
LEAST_WAIT = 0.001
"""s. A shorter wait is not worth a timer."""
STEADY = 0.3
"""The share of its top speed above which a car takes every reference that comes in time."""
PLANNER_PATIENCE = 2.0
"""s of silence after which the planner's plan is given up."""
PLAN_DELAY = 1.0
"""s from a plan's stamp until its arrival, beyond which it is reported as late."""
PLAN_SKEW = 2.0
"""s by which a plan's stamp may lie in the future. Plans are ordered by stamp, so a later one would hide the next."""

_PLANNER_HEARD = Condition(OK, "planner_heard", "planner_node is running")
_PLANNER_SILENT = Condition(
    WARN, "planner_silent", "planner_node is silent, and the car does not follow a plan without it"
)


class GovernorNode(StackNode[GovernorSettings]):
    """Answers each state of the controller. Once deactivated, it brakes the car and then falls silent.

    It brakes for a controller that has died. If they share a process, it drives only while a watchdog would do so.
    """

    priority = Priority.GOVERNOR
    service_period = 0.2

    def __init__(self) -> None:
        super().__init__(GOVERNOR, GovernorSettings)
        self._moving = False

    def configure(self) -> None:
        self._vehicle = self.settings.load_vehicle()
        self._governor = build_governor(self._vehicle, self.settings.law)
        self._sensors = Sensors(self, self._governor.on_odometry, corrected=self._vehicle.has_odometer)
        self._sensors.look(self._vehicle, self._governor.on_scan, self._governor.on_cloud, self._vehicle.timing.rate)
        self._masks = MaskSource(self, self._sensors.frames, self._governor)
        self._plans = Inbox(self, Path, "plan", reliable(1), raw=True)
        self._speeds = SpeedsInbox(self)
        self._speed_limit = speed_limit(self, self._vehicle.top_speed)
        self._planner_states = Inbox(self, msg.PlannerState, "planner_state", best_effort(1), raw=True)
        self._takeover = TakeoverTopics(self, self._governor, self._vehicle)
        self._emergency_stop = EmergencyStop(self)
        self._beats = Beats(self) if CONTROLLER in self.neighbours else None
        self._understudy = Understudy(self)
        self._banks = BankClient(self, self._governor) if self.settings.bound == "sdp" else None

        self._references = Outlet(self, REFERENCES)
        self._reporter = Reporter(self, self._sensors, self._vehicle, self._governor)
        self._drive = Drive(self, self._vehicle)

        self._period, self._simulated = 1 / self._vehicle.timing.rate, self.uses_sim_time
        self._plan: Plan | None = None
        self._state: GovernorState | None = None
        self._rejected_id, self._planner = 0, msg.PlannerState()
        self._chores_at = self._planner_at = -math.inf
        self._controller_states = subscribe(self, STATES, 5)
        self._answering, self._unanswered = Answering(self._period), list[Told]()
        self._controller_states.notify(self._on_controller)
        self._is_close = CONTROLLER in self.neighbours and not self._simulated
        """Whether it can step between the odometry and the controller's tick, however short that time is."""
        self._dozes = False
        """Whether it does so now, and the controller's states need not wake it."""
        if self._is_close:
            self._sensors.notify(self._on_odometry)
        self._timer = self.create_tick(self._period, self._on_timer)

    def wind_down(self) -> None:
        self._reporter.clear()

    @property
    def settled(self) -> bool:
        return not self._moving

    def let_go(self) -> None:
        self._drive.halt(self.now())

    def _listen(self) -> None:
        if states := list(self._controller_states):
            self._unanswered += states
            self._answering.heard(states[-1].state.reference_basis)

    def _on_controller(self) -> None:
        overdue = bool(self._unanswered)
        self._listen()
        if not self._unanswered:
            return
        if self._simulated and not overdue and self._unanswered[-1].state.stamp > self.now():
            self._rearm(0.0)  # /clock has reached the controller, but not yet this node.
        # Simulated time may run at any pace.
        elif overdue or self._answering.wait < LEAST_WAIT or self._simulated:
            self._answer()
        else:
            self._rearm(self._answering.wait)

    def _on_odometry(self) -> None:
        """Answer at once if this is the last odometry before the controller's tick."""
        if self._dozes:
            self._listen()
        if self._dozes and self._unanswered:
            waited = self.now() - self._unanswered[-1].state.stamp
            if waited + 1 / self._vehicle.odometry.rate > LAST_CALL * self._period:
                self._answer()

    def _on_timer(self) -> None:
        # If this process was held up, the controller's states are waiting, and it is not the controller that is silent.
        self._listen()
        self._answer()

    def _rearm(self, seconds: float) -> None:
        self.rearm(self._timer, seconds, self._period)

    def _answer(self) -> None:
        states, self._unanswered, is_awaited = self._unanswered, [], self._dozes
        self._dozes = self._is_close and bool(states) and self._answering.is_quick
        if self._dozes:
            age = min(max(self.now() - states[-1].state.stamp, 0.0), self._period)
            self._rearm((1 + LAST_CALL) * self._period - age)
        elif states:
            self._rearm(WATCHDOG_TICKS * self._period)
        if isinstance(inbox := self._controller_states, LocalInbox):
            inbox.notify(None if self._dozes else self._on_controller)
        with self.awaited if is_awaited else nullcontext():
            now, decision = self.now(), self._step(states)
        # Safety does not wait for the rest.
        if decision is not None:
            self._reporter.publish(decision)
            if self.active and abs(now - self._chores_at) >= CHORE_PERIOD:
                self._chores_at = now
                self._do_chores(now, decision.state)

    def _step(self, controller_states: list[Told]) -> Decision | None:
        now, beats = self.now(), self._beats
        if beats:
            beats.read(now, self._moving)
        stopped, limit = self._emergency_stop.is_on() or not self.active, self._speed_limit.read()
        self._governor.set_emergency_stop(stopped or bool(beats and beats.is_overruled))
        self._governor.set_speed_limit(0.0 if beats and not beats.is_watched else limit)
        if not (self.active or self._moving):
            return None
        self._sensors.read(now)
        self._takeover.step(now, self._state)
        for data in self._plans:
            if not self._understudy.overrules:
                plan = self._read_plan(data, now)
                self._follow(replace(plan, speeds=self._speeds.of(plan)), now)
        for told in controller_states:
            self._governor.on_controller(self._in_own_frame(*told))
        decision = self._governor.step(now)
        if decision.backup is not None:
            self._drive.send(decision.backup)
        elif controller_states:
            self._drive.forget()
        if decision.reference is not None:
            self._references.publish(decision.reference)
            # A car that parks or sets off turns references down, however early they come.
            steady = abs(decision.state.speed) > STEADY * self._vehicle.top_speed
            if steady and controller_states and decision.reference.basis == controller_states[-1].state.stamp:
                self._answering.answered(decision.reference.basis)
        self._answering.worked(max(self.now() - now, 0.0))
        decision = beats.explain(decision, stopped) if beats else decision
        self._state = state = decision.state
        self._moving = not state.at_rest or bool(self._drive.last.speed)
        return decision

    def _in_own_frame(self, state: ControllerState, odometry_run: int) -> ControllerState:
        """Return the controller's state. If its pose is in another frame than the scans, nothing may be certified."""
        frames = self._sensors.frames
        if odometry_run == frames.run or not frames.odom:
            return state
        if state.reason is not Reason.ODOMETRY_STALE:
            text = "the controller and the governor get their odometry from different sources, so the car stands"
            self.health.flash("odometry source", Condition(ERROR, "odometry_mismatch", text))
        return replace(state, reason=Reason.ODOMETRY_JUMP)

    def _follow(self, plan: Plan, now: float) -> None:
        if self._plan is not None and plan.id < self._plan.id <= now * 1e9:
            self._warn("plan_out_of_order", "a plan is older than the one before it, and is ignored")
        else:
            self._plan = plan
        self._governor.on_plan(plan)

    def _read_plan(self, data: bytes, now: float) -> Plan:
        """Return the plan in the odometry's frame. One that cannot be read becomes one that the governor refuses."""
        plan_id = round(now * 1e9)
        try:
            stamp, frame, poses = deserialize_path(data)
            if stamp * 1e-9 > now + PLAN_SKEW:
                raise InputError(f"it is stamped {stamp * 1e-9 - now:.1f} s in the future; synchronize the clocks")
            plan_id = stamp or plan_id
            if plan_id * 1e-9 < now - PLAN_DELAY:
                self._warn("plan_late", f"a plan arrived {now - plan_id * 1e-9:.1f} s after the planner began it")
            return Plan(plan_id, moved(poses, self._sensors.frames.locate(frame)) if len(poses) else poses)
        except (InputError, FrameError) as error:
            self._warn(Reason.PLAN_INVALID.value, f"the governor has refused a plan: {error}")
            return Plan(plan_id, np.full((2, 3), np.nan))

    def _warn(self, name: str, text: str) -> None:
        self.health.flash("plan", Condition(WARN, name, text))

    def _watch_planner(self, now: float) -> None:
        """Stop a car whose goal nobody could cancel any more. A planner that comes back with its goal plans again."""
        had_goal, heard = self._planner.phase == "active", list(self._planner_states)
        if heard:
            self._planner = deserialize_message(heard[-1], msg.PlannerState)
        self._understudy.poll(now, bool(heard))
        if heard or not -math.inf < self._planner_at <= now:
            self._planner_at = now
        if silent := now - self._planner_at > PLANNER_PATIENCE:
            self._planner.phase = ""
        self.health.report("planner", _PLANNER_SILENT if silent else _PLANNER_HEARD)
        if had_goal and (plan := self._plan) is not None and len(plan.poses):
            ended = self._planner.phase in ("idle", "failed") and plan.id * 1e-9 < self._planner.stamp
            if silent or ended:
                self._follow(ending(plan), now)

    def _do_chores(self, now: float, state: GovernorState) -> None:
        if plan := self._speeds.late(self._plan):
            self._follow(plan, now)
        self._watch_planner(now)
        if state.rejected_id != self._rejected_id:
            self._rejected_id = state.rejected_id
            self._warn(state.rejection.value, f"the governor has refused a plan: {state.rejection.text}")
        self._takeover.review()
        self._masks.poll()
        if self._banks is not None:
            self._banks.poll(now, state.at_rest)
        phase, text = self._planner.phase, self._planner.text
        self._reporter.show(now, state, self._plan, text if phase == "failed" or text.startswith("waiting, ") else "")


def main() -> None:
    """Run the node."""
    run(GovernorNode)


if __name__ == "__main__":
    main()
