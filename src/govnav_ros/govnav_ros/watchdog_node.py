"""The watchdog, which brakes the car if the process that holds the controller dies or freezes."""

from __future__ import annotations

import math
import sys
from collections import deque
from functools import partial
from typing import TYPE_CHECKING, cast

from rclpy.parameter import Parameter
from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool

from govnav.control.backup import Backup
from govnav.geometry import Pose
from govnav.messages import ControllerState, Odometry, Reference
from govnav.reasons import Reason
from govnav.stack import build_controller
from govnav.vehicle.timing import SILENT_PERIODS
from govnav_ros.beats import BEAT_PERIOD, BEAT_TOPIC, WATCHDOG
from govnav_ros.car import Drive
from govnav_ros.channel import CONTROLLER, CORRECTED, REFERENCES, STATES
from govnav_ros.health import ERROR, OK, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.latch import EmergencyStop, speed_limit
from govnav_ros.node import StackNode
from govnav_ros.parameter_file import given_parameters
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.sensors import Sensors
from govnav_ros.settings import CarSettings

if TYPE_CHECKING:
    from collections.abc import Callable

    from govnav.control.base_controller import BaseController

DOZE = SILENT_PERIODS - 2
"""Ticks after a state for which there is nothing to decide, since `Backup` would not brake yet."""
PARKED_TIME = 1.0
"""s for which zeros are sent to a car that was at rest, in case the controller's last command set it off."""

_WATCHING = Condition(OK, "controller_heard", "the controller is running")
_BRAKING = Condition(
    ERROR, Reason.CONTROLLER_STALE.value, "the controller has fallen silent, so the watchdog stops the car"
)


class WatchdogNode(StackNode[CarSettings]):
    """Brakes along the controller's last stop, on the car's own odometry as that was last corrected.

    While the controller is heard, it wakes only every few ticks, and decodes nothing.
    """

    priority = Priority.COMMANDS
    service_period = 0.4

    def __init__(self) -> None:
        # A lifecycle manager does not know of it, and must never switch it off.
        super().__init__(WATCHDOG, CarSettings, parameter_overrides=[Parameter("autostart", value=True)])
        self._moving = False
        self._copy_the_controllers_parameters()

    def configure(self) -> None:
        vehicle, depth = self.settings.load_vehicle(), round(SILENT_PERIODS)
        build = cast("Callable[..., BaseController]", partial(build_controller, law=self.settings.law))
        build(vehicle)  # Nothing may be left to import when it has to brake.
        self._backup, self._drive = Backup(vehicle, build), Drive(self, vehicle)
        self._sensors = Sensors(self, self._on_wheels, depth=1)
        self._corrected = Inbox(self, CORRECTED.kind, CORRECTED.topic, best_effort(1), read=CORRECTED.read)
        self._states = Inbox(self, STATES.kind, STATES.topic, best_effort(1), raw=True)
        self._references = Inbox(self, REFERENCES.kind, REFERENCES.topic, best_effort(depth), read=REFERENCES.read)
        self._beats = self.create_publisher(Bool, BEAT_TOPIC, reliable(10))
        # They keep what comes while the controller is dead, for when it starts again.
        self._latches = EmergencyStop(self), speed_limit(self, vehicle.top_speed)
        self._offered: deque[Reference] = deque(maxlen=depth)
        self._unread: tuple[bytes, float] | None = None
        """The controller's newest state and when it came, until it is decoded into `_state`."""
        self._state: ControllerState | None = None
        self._odometry: Odometry | None = None
        self._wheels_pose, self._reckoning = Pose(0.0, 0.0, 0.0), 0.0
        """Where the wheels' frame lies in the controller's, and how far (rad) dead reckoning is turned from that."""
        self._beat_at = self._latched_at = self._driven_at = -math.inf
        self._period, self._simulated = 1 / vehicle.timing.rate, self.uses_sim_time
        self._timer = self.create_tick(self._period, self._tick)

    @property
    def settled(self) -> bool:
        return not self._moving

    def let_go(self) -> None:
        self._drive.halt(self.now())

    def _copy_the_controllers_parameters(self) -> None:
        """A file may name the car's topics in the controller's section, and have none for the watchdog."""
        own, theirs = (given_parameters(sys.argv, self.get_namespace(), name) for name in (WATCHDOG, CONTROLLER))
        for name in theirs.keys() & {*CarSettings.model_fields, "use_sim_time"} - {"autostart", "peers"}:
            if (value := theirs[name]) is not None and value != own.get(name):
                if name == "use_sim_time":
                    typed = value.lower() in ("true", "yes", "on")
                else:
                    typed = CarSettings.parse({name: value}).model_dump(mode="json")[name]
                self.set_parameters([Parameter(name, value=typed)])

    def _on_wheels(self, wheels: Odometry) -> None:
        """Any gyro is lost with the controller, so the wheels carry on the heading that its stop is steered by."""
        if math.isfinite(wheels.stamp + sum(wheels.pose) + wheels.speed):
            pose = self._wheels_pose.compose(wheels.pose)
            self._odometry = Odometry(wheels.stamp, pose, wheels.speed, reckoned=pose.yaw + self._reckoning)

    def _tick(self) -> None:
        now = self.now()
        if abs(now - self._latched_at) >= 2 * BEAT_PERIOD:
            self._latched_at = now
            for latch in self._latches:
                latch.read()
        if states := list(self._states):
            self._hear(states[-1], now)
        elif self.active or self._moving:
            self._miss(now)

    def _hear(self, state: bytes, now: float) -> None:
        came = now if self._simulated else min(max(self._states.came, now - DOZE * self._period), now)
        self._unread, self._moving = (state, came), False
        if not self._simulated:
            self.rearm(self._timer, came + DOZE * self._period - now, self._period)
        self._drive.forget()
        if self.active and abs(now - self._beat_at) >= BEAT_PERIOD:
            self._beat_at = now
            self._beats.publish(Bool(data=True))
            self.health.note("controller", _WATCHING)

    def _miss(self, now: float) -> None:
        if self._unread is not None:
            (data, self._driven_at), self._unread = self._unread, None
            self._state = STATES.read(deserialize_message(data, STATES.kind)).state
            self._backup.step(self._driven_at, self._state, None, None)
        if (state := self._state) is None:
            return
        for corrected in self._corrected:
            self._wheels_pose, odometry = corrected.odom_pose, corrected.odometry
            self._reckoning = 0.0 if odometry.reckoned is None else odometry.reckoned - odometry.pose.yaw
        self._sensors.read(now)
        if (command := self._backup.step(now, state, self._reference(state), self._odometry)) is None:
            return
        self._moving = bool(command.speed)
        self._driven_at = now if self._moving else self._driven_at
        # A controller that has been deactivated parks the car first, and its topic is then left to others.
        if not state.at_rest or now - self._driven_at < PARKED_TIME:
            self._drive.send(command)
            self._beats.publish(Bool(data=False))
        if self.active:
            self.health.note("controller", _BRAKING)

    def _reference(self, state: ControllerState) -> Reference | None:
        """Return the reference that the controller was following."""
        for reference in self._references:
            if not reference.brake and all(each.basis != reference.basis for each in self._offered):
                self._offered.append(reference)
        return next((each for each in self._offered if each.basis == state.reference_basis), None)


def main() -> None:
    """Run the node."""
    run(WatchdogNode)


if __name__ == "__main__":
    main()
