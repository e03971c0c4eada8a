"""The guard's node: another driver's commands and the car's sensors in, certified commands out."""

from __future__ import annotations

import math
from dataclasses import replace

from govnav.errors import InputError
from govnav.messages import Law, Odometry
from govnav.reasons import Reason
from govnav.stack import build_guard
from govnav_ros.beats import WATCHDOG, Beats
from govnav_ros.car import Drive
from govnav_ros.channel import REFERENCES, STATES, Outlet
from govnav_ros.clock_watch import CLOCK_PAUSED, ClockWatch
from govnav_ros.correction import REPORT_PERIOD, Correction
from govnav_ros.driver import NO_COMMAND, Driver
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.interfaces import Told
from govnav_ros.latch import EmergencyStop, speed_limit
from govnav_ros.masks import MaskSource
from govnav_ros.node import StackNode
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.reporter import CHORE_PERIOD, Reporter
from govnav_ros.settings import GuardSettings

ROUNDING = 5e-7
"""s by which a tick is set early, since a stamp is a float and a simulated clock may stop just on it."""

_ALONE = Condition(OK, "drive_guarded", "only the guard and its watchdog send the car commands")


class GuardNode(StackNode[GuardSettings]):
    """Steps when a command comes, and at the vehicle's rate from there. Deactivated, it brakes and falls silent."""

    priority = Priority.GOVERNOR
    service_period = 0.2

    def __init__(self) -> None:
        super().__init__("guard_node", GuardSettings)
        self._moving = False

    def configure(self) -> None:
        settings, vehicle = self.settings, self.settings.load_vehicle()
        if settings.law is not Law.PATH:
            raise InputError(f"parameter law is '{settings.law.value}': the guard has only the path law")
        self._driver = Driver(self, settings.input_topic, settings.input or settings.output, vehicle)
        self._guard = guard = build_guard(vehicle, settings.steer, settings.command_timeout)
        self._correction = Correction(self, vehicle, guard.odometer, self._correct)
        sensors = self._correction.sensors
        sensors.look(vehicle, guard.on_scan, guard.on_cloud, vehicle.timing.rate)
        self._masks = MaskSource(self, sensors.frames, guard.governor)
        self._speed_limit, self._emergency_stop = speed_limit(self, vehicle.top_speed), EmergencyStop(self)
        self._beats = Beats(self)

        self._drive = Drive(self, vehicle)
        self._references, self._states = Outlet(self, REFERENCES), Outlet(self, STATES)
        # Under the governor's names, the recorder and RViz need not know which node holds it.
        self._reporter = Reporter(self, sensors, vehicle, guard.governor, "governor_node")

        self._period, self._clock_watch = 1 / vehicle.timing.rate, ClockWatch(vehicle)
        self._stepped_at = self._early_at = self._chores_at = -math.inf
        self._stale = Condition.of(Reason.COMMAND_STALE)
        self._timer = self.create_tick(self._period, self._tick)
        self.create_tick(REPORT_PERIOD, self._report)
        if self.uses_sim_time:
            self.create_steady_timer(self._period, self._watch_clock)
        # Scans are matched as their odometry comes, so that a command does not wait for that.
        sensors.notify(lambda: self._correction.read(self.now()))
        self._driver.notify(self._on_command)

    def wind_down(self) -> None:
        self._reporter.clear()

    @property
    def settled(self) -> bool:
        return not self._moving

    def let_go(self) -> None:
        self._drive.halt(self.now())

    def _correct(self, wheels: Odometry) -> Odometry:
        self._clock_watch.on_odometry(wheels)
        return self._guard.on_odometry(wheels)

    def _on_command(self) -> None:
        now = self.now()
        self._driver.read(now, self._drive.last.steering)
        if self.active and now > self._stepped_at and not 0 <= now - self._early_at < self._period / 2:
            self._early_at = now
            self._tick()

    def _tick(self) -> None:
        if not (self.active or self._moving):
            self._emergency_stop.read()  # Cleaning up would lose a message that is waiting.
            self._speed_limit.read()
            return
        self._correction.read(self.now())
        self._clock_watch.on_tick()
        self._step(self.now(), brake=not self.active)

    def _watch_clock(self) -> None:
        if self._clock_watch.stands(now := self.now()) and self._moving and (lost := self._clock_watch.overdue()):
            self._step(now + lost, brake=True)

    def _step(self, now: float, brake: bool) -> None:
        guard, asked = self._guard, self._driver.read(now, self._drive.last.steering)
        self._beats.read(now, self._moving)
        brake = self._emergency_stop.is_on() or brake
        guard.governor.set_emergency_stop(brake or self._beats.is_overruled)
        guard.governor.set_speed_limit(self._speed_limit.read())
        asked = asked if self._beats.is_watched else replace(asked, stamp=NO_COMMAND.stamp)
        command = guard.step(now, asked.speed, asked.steering, asked.stamp)
        if is_new := command is not self._drive.last:
            self._drive.send(command)

        # The car does not wait for the rest.
        self._stepped_at, state = now, guard.controller_state
        due = state.stamp + self._period - self.now()
        self.rearm(self._timer, min(max(due - ROUNDING, ROUNDING), self._period), self._period)
        if not is_new:
            return
        if guard.decision.reference is not None:
            self._references.publish(guard.decision.reference)
        self._states.publish(Told(state, self._correction.sensors.frames.run))
        self._moving = bool(command.speed) or not state.at_rest
        decision = self._beats.explain(guard.decision, brake)
        stale = self._stale if decision.state.reason is Reason.COMMAND_STALE else None
        self._reporter.publish(decision, CLOCK_PAUSED if self._clock_watch.paused_for else stale)
        if self.active:
            self.health.flash_surprise(state.surprise)
        if self.active and abs(now - self._chores_at) >= CHORE_PERIOD:
            self._chores_at = now
            self._masks.poll()
            self._reporter.show(now, decision.state)

    def _report(self) -> None:
        self._correction.report()
        if not self.active:
            return
        self._stale, topic = self._driver.explain(), self.resolve_topic_name(self.settings.drive_topic)
        senders = {each.node_name for each in self.get_publishers_info_by_topic(topic)}
        others = ", ".join(sorted(senders - {self.get_name(), WATCHDOG, "_NODE_NAME_UNKNOWN_"}))
        text = f"{others} publishes on {topic}, which bypasses the guard; remap it to {self._driver.topic}"
        self.health.note("output", Condition(WARN, "drive_bypassed", text) if others else _ALONE)


def main() -> None:
    """Run the node."""
    run(GuardNode)


if __name__ == "__main__":
    main()
