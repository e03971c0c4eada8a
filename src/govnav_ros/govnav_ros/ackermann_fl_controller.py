"""The controller's node: references and odometry in, commands out."""

from __future__ import annotations

import time
from dataclasses import replace

from govnav.messages import Odometry, Reference
from govnav.reasons import Reason
from govnav.stack import build_controller
from govnav_ros.cadence import GRACE, LEAD, SHARED_LEAD, next_period
from govnav_ros.car import Drive
from govnav_ros.channel import COMMANDS, CONTROLLER, GOVERNOR, REFERENCES, STATES, Outlet, subscribe
from govnav_ros.clock_watch import CLOCK_PAUSED, ClockWatch
from govnav_ros.interfaces import Told
from govnav_ros.latch import EmergencyStop
from govnav_ros.node import StackNode
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.sensors import Sensors
from govnav_ros.settings import CarSettings


class ControllerNode(StackNode[CarSettings]):
    """Ticks at the vehicle's rate. Once deactivated, it brakes the car to rest and then falls silent."""

    priority = Priority.COMMANDS
    service_period = 0.2

    def __init__(self) -> None:
        super().__init__(CONTROLLER, CarSettings)
        self._moving = False

    def configure(self) -> None:
        vehicle = self.settings.load_vehicle()
        self._controller = build_controller(vehicle, self.settings.law)
        self._sensors = Sensors(self, self._on_odometry, corrected=vehicle.has_odometer)
        self._emergency_stop = EmergencyStop(self)
        self._references = subscribe(self, REFERENCES, 5)
        self._drive = Drive(self, vehicle)
        self._states, self._commands = Outlet(self, STATES), Outlet(self, COMMANDS)
        self._period, self._clock_watch = 1 / vehicle.timing.rate, ClockWatch(vehicle)
        self._timer = self.create_tick(self._period, self._tick)
        self._in_step = not self.uses_sim_time and vehicle.odometry.rate % vehicle.timing.rate == 0
        """Whether the ticks can keep step with the odometry."""
        if self.uses_sim_time:
            self.create_steady_timer(self._period, self._watch_clock)

    @property
    def settled(self) -> bool:
        return not self._moving

    def let_go(self) -> None:
        self._drive.halt(self.now())

    def _on_odometry(self, odometry: Odometry) -> None:
        self._controller.on_odometry(odometry)
        self._clock_watch.on_odometry(odometry)

    def _tick(self) -> None:
        if self.active or self._moving:
            due, governor = self.now(), self.neighbours.get(GOVERNOR)
            deadline = time.monotonic() + GRACE * self._period
            if self._in_step:
                self._sensors.await_odometry(GRACE * self._period)
            if governor and governor.awaited.acquire(timeout=max(deadline - time.monotonic(), 0.0)):
                governor.awaited.release()
            self._sensors.read(now := self.now())
            self._clock_watch.on_tick()
            self._step(now, brake=not self.active)
            if self._in_step:
                since, lead = due - self._sensors.odometry_came, SHARED_LEAD if governor else LEAD
                self._timer.timer_period_ns = round(1e9 * next_period(self._period, since, lead))
        else:
            self._emergency_stop.read()  # Cleaning up would lose a message that is waiting.

    def _watch_clock(self) -> None:
        if self._clock_watch.stands(now := self.now()) and self._moving:
            self._sensors.read(now)
            if lost := self._clock_watch.overdue():
                self._step(now + lost, brake=True)

    def _step(self, now: float, brake: bool) -> None:
        stopped = self._emergency_stop.is_on()
        brake = brake or stopped
        for reference in self._references:
            if not brake:
                self._controller.on_reference(reference)
        if brake:
            self._controller.on_reference(Reference(now, brake=True))
        command, state = self._controller.step(now)
        self._drive.send(command)
        if stopped:
            state = replace(state, reason=Reason.EMERGENCY_STOP)
        self._states.publish(Told(state, self._sensors.frames.run))
        self._moving = bool(command.speed) or not state.at_rest
        self._commands.publish(command, self.settings.base_frame)
        if self.active:
            paused = self._clock_watch.paused_for
            self.health.report("control", CLOCK_PAUSED if paused else self._sensors.explain(state.reason))
            self.health.flash_surprise(state.surprise)


def main() -> None:
    """Run the node."""
    run(ControllerNode)


if __name__ == "__main__":
    main()
