"""The controller's node: references and odometry in, commands out."""

from __future__ import annotations

import math
from dataclasses import replace

from govnav.messages import Odometry, Reference
from govnav.reasons import Reason
from govnav.stack import build_controller
from govnav_msgs import msg
from govnav_ros.cadence import next_period
from govnav_ros.car import Drive
from govnav_ros.convert import header
from govnav_ros.health import ERROR, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.latch import EmergencyStop
from govnav_ros.node import StackNode
from govnav_ros.process import run
from govnav_ros.sensors import Sensors
from govnav_ros.settings import CarSettings
from govnav_ros.wire import deserialize, serialize

PAUSE_TICKS = 2.5
"""Ticks' worth of odometry that may arrive while /clock stands still."""

_CLOCK_PAUSED = Condition(ERROR, "clock_paused", "/clock stands still while odometry keeps coming, so the car brakes")


class ControllerNode(StackNode[CarSettings]):
    """Ticks at the vehicle's rate. Once deactivated, it brakes the car to rest and then falls silent."""

    service_period = 0.2

    def __init__(self) -> None:
        super().__init__("ackermann_fl_controller", CarSettings)
        self._moving = False

    def configure(self) -> None:
        vehicle = self.settings.load_vehicle()
        self._controller = build_controller(vehicle, self.settings.law)
        self._sensors = Sensors(self, self._on_odometry, corrected=vehicle.has_odometer)
        self._emergency_stop = EmergencyStop(self)
        self._references = Inbox(self, msg.Reference, "reference", best_effort(5), raw=True)
        self._drive = Drive(self, vehicle)
        self._states = self.create_publisher(msg.ControllerState, "controller_state", reliable(1))
        self._commands = self.create_publisher(msg.Command, "command", reliable(1))
        self._period, self._odometry_period = 1 / vehicle.timing.rate, 1 / vehicle.odometry.rate
        self._watched = self._odometry_stamp = -math.inf
        self._since_tick = self._paused_for = 0.0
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
        # Its stamps stand still too if they come from the same clock.
        step, self._odometry_stamp = odometry.stamp - self._odometry_stamp, odometry.stamp
        self._since_tick += step if 1e-6 < step < self._odometry_period else self._odometry_period

    def _tick(self) -> None:
        if self.active or self._moving:
            now = self.now()
            self._sensors.read(now)
            self._since_tick = self._paused_for = 0.0
            self._step(now, brake=not self.active)
            if self._in_step:
                self._timer.timer_period_ns = round(1e9 * next_period(self._period, now - self._sensors.odometry_came))
        else:
            self._emergency_stop.read()  # Cleaning up would lose a message that is waiting.

    def _watch_clock(self) -> None:
        """If the world goes on while /clock does not, no tick comes. Then keep time by the odometry, and brake."""
        now, before = self.now(), self._watched
        self._watched = now
        if now != before or not self._moving:
            return
        self._sensors.read(now)
        if self._since_tick > max(PAUSE_TICKS * max(self._period, self._odometry_period), self._paused_for):
            self._paused_for = self._since_tick
            self._step(now + self._since_tick, brake=True)

    def _step(self, now: float, brake: bool) -> None:
        stopped = self._emergency_stop.is_on()
        brake = brake or stopped
        for message in self._references:
            if not brake:
                self._controller.on_reference(deserialize(Reference, message)[0])
        if brake:
            self._controller.on_reference(Reference(now, brake=True))
        command, state = self._controller.step(now)
        self._drive.send(command)
        if stopped:
            state = replace(state, reason=Reason.EMERGENCY_STOP)
        self._states.publish(serialize(state, odometry_run=self._sensors.frames.run))
        self._moving = bool(command.speed) or not state.at_rest

        if self._commands.get_subscription_count():
            names = "jerk", "steering_rate", "acceleration", "speed", "steering"
            values = {name: float(getattr(command, name)) for name in names}
            self._commands.publish(msg.Command(header=header(command.stamp, self.settings.base_frame), **values))
        if self.active:
            self.health.report("control", _CLOCK_PAUSED if self._paused_for else self._sensors.explain(state.reason))
            if state.surprise is not None and state.surprise is not Reason.TAKEN_OVER:
                text = f"{state.surprise.text}, but by little, so it goes on more slowly"
                self.health.flash("response", Condition(WARN, "surprise", text))


def main() -> None:
    """Run the node."""
    run(ControllerNode)


if __name__ == "__main__":
    main()
