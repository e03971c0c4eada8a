"""The guard's watchdog: a small process that brakes the car if the guard dies or freezes."""

from __future__ import annotations

import math
from collections import deque

from std_msgs.msg import Bool

from govnav.control.backup import Backup
from govnav.control.controller import PathController
from govnav.geometry import Pose
from govnav.messages import ControllerState, Odometry, Reference
from govnav.vehicle.timing import SILENT_PERIODS
from govnav_msgs import msg
from govnav_ros.car import Drive
from govnav_ros.health import ERROR, OK, Condition
from govnav_ros.inbox import Inbox, best_effort, reliable
from govnav_ros.latch import EmergencyStop, speed_limit
from govnav_ros.node import StackNode
from govnav_ros.process import run
from govnav_ros.sensors import CORRECTED_TOPIC, Sensors
from govnav_ros.settings import CarSettings
from govnav_ros.wire import deserialize

WATCHDOG, BEAT_TOPIC = "watchdog_node", "watchdog"
BEAT_PERIOD = 0.1
"""s between the watchdog's words that it hears the guard, and could brake in its place. While it does brake,
it says `false` at every tick."""

_WATCHING = Condition(OK, "guard_heard", "the guard is running")
_BRAKING = Condition(ERROR, "guard_silent", "the guard has fallen silent, so the watchdog stops the car and holds it")


class WatchdogNode(StackNode[CarSettings]):
    """Brakes along the guard's last stop, on the car's own odometry as the guard last corrected it."""

    service_period = 0.4

    def __init__(self) -> None:
        super().__init__(WATCHDOG, CarSettings)
        self._moving = False

    def configure(self) -> None:
        vehicle, depth = self.settings.load_vehicle(), round(SILENT_PERIODS)
        self._backup, self._drive = Backup(vehicle, PathController), Drive(self, vehicle)
        self._sensors = Sensors(self, self._on_wheels)
        self._corrected = Inbox(self, msg.Odometry, CORRECTED_TOPIC, best_effort(1), raw=True)
        self._states = Inbox(self, msg.ControllerState, "controller_state", best_effort(1), raw=True)
        self._references = Inbox(self, msg.Reference, "reference", best_effort(depth), raw=True)
        self._beats = self.create_publisher(Bool, BEAT_TOPIC, reliable(10))
        # They keep what comes while the guard is dead, for when it starts again.
        self._latches = EmergencyStop(self), speed_limit(self, vehicle.top_speed)
        self._offered: deque[Reference] = deque(maxlen=depth)
        self._state: ControllerState | None = None
        self._odometry: Odometry | None = None
        self._wheels_pose, self._reckoning = Pose(0.0, 0.0, 0.0), 0.0
        """Where the wheels' frame lies in the guard's, and how far (rad) its dead reckoning is turned from that."""
        self._beat_at = -math.inf
        self.create_tick(1 / vehicle.timing.rate, self._tick)

    @property
    def settled(self) -> bool:
        return not self._moving

    def let_go(self) -> None:
        self._drive.halt(self.now())

    def _on_wheels(self, wheels: Odometry) -> None:
        """Any gyro is lost with the guard, so the wheels carry on the heading that its stop is steered by."""
        if math.isfinite(wheels.stamp + sum(wheels.pose) + wheels.speed):
            pose = self._wheels_pose.compose(wheels.pose)
            self._odometry = Odometry(wheels.stamp, pose, wheels.speed, reckoned=pose.yaw + self._reckoning)

    def _tick(self) -> None:
        now, before = self.now(), self._state
        for latch in self._latches:
            latch.read()
        for data in self._corrected:
            corrected, more = deserialize(Odometry, data)
            self._wheels_pose = Pose(*more["odom_pose"])
            self._reckoning = 0.0 if corrected.reckoned is None else corrected.reckoned - corrected.pose.yaw
        self._sensors.read(now)
        for data in self._states:
            self._state = deserialize(ControllerState, data)[0]
        if not (self.active or self._moving):
            return
        command = self._backup.step(now, self._state, self._reference(), self._odometry)
        if command is not None:
            self._drive.send(command)
            self._beats.publish(Bool(data=False))
        elif self._state is not before:
            self._drive.forget()
        self._moving = bool(self._drive.last.speed)
        if self.active and self._state is not before and abs(now - self._beat_at) >= BEAT_PERIOD:
            self._beat_at = now
            self._beats.publish(Bool(data=True))
        if self.active and self._state is not None:
            self.health.note("guard", _WATCHING if command is None else _BRAKING)

    def _reference(self) -> Reference | None:
        """Return the reference that the guard's last state was following."""
        for data in self._references:
            reference = deserialize(Reference, data)[0]
            if not reference.brake and all(each.basis != reference.basis for each in self._offered):
                self._offered.append(reference)
        return next((each for each in self._offered if self._state and each.basis == self._state.reference_basis), None)


def main() -> None:
    """Run the node."""
    run(WatchdogNode)


if __name__ == "__main__":
    main()
