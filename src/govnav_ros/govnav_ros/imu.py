"""odometry_node's IMU, and what it reports of it."""

from __future__ import annotations

import math
from typing import Any

from sensor_msgs.msg import Imu

from govnav.perception.gyro import GyroFault
from govnav.perception.history import MEMORY
from govnav.stack import Odometer
from govnav.vehicle import Gyro
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort
from govnav_ros.node import StackNode

_IN_USE = Condition(OK, "imu_in_use", "the IMU gives the heading")


class ImuInput:
    """Hands the samples to the odometer, in the car's frame. Without them the car drives on, by its wheels."""

    def __init__(self, node: StackNode[Any], frames: Frames, gyro: Gyro, odometer: Odometer) -> None:
        self._inbox = Inbox(node, Imu, node.settings.imu_topic, best_effort(math.ceil(MEMORY * gyro.rate / 4)))
        self._health, self._frames, self._odometer = node.health, frames, odometer
        self._error: FrameError | None = None
        self._was_used = False

    def read(self) -> None:
        """Pass on what has arrived."""
        for message in self._inbox:
            try:
                self._odometer.on_imu(self._frames.imu(message))
                self._error = None
            except FrameError as error:
                self._error = error

    def watch(self) -> None:
        """Report at once if the IMU has come into use or has failed, however briefly."""
        if (used := self._odometer.gyro_fault is None) != self._was_used:
            self._was_used = used
            self.report()

    def report(self) -> None:
        """Report how things stand."""
        if (fault := self._odometer.gyro_fault) is None:
            self._health.report("imu", _IN_USE)
            return
        cause = f"is {self._error}" if self._error and fault is GyroFault.SILENT else fault.value
        text = f"the IMU on {self._inbox.subscription.topic_name} {cause}, so the wheels give the heading"
        self._health.report("imu", Condition(WARN, f"imu_{fault.name.lower()}", text))
