"""A node's odometry and scans."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import LaserScan

from govnav.geometry import Pose
from govnav.messages import Odometry, Scan
from govnav.reasons import Reason
from govnav_msgs import msg
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import ERROR, OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort
from govnav_ros.node import StackNode
from govnav_ros.settings import CarSettings

CORRECTED_TOPIC = "corrected_odometry"

ODOMETER_PATIENCE = 3.0
"""s from a node's start for odometry_node to show itself, before it makes do with the car's own odometry."""
FRESH = 0.05
"""s. A newer input than this is not what made it stale."""

_USABLE = Condition(OK, "transforms_found", "the sensors' frames are known")
_CORRECTED = Condition(OK, "odometry_corrected", "the odometry comes from odometry_node")
_UNCORRECTED = Condition(
    WARN, "odometry_uncorrected", "odometry_node is not running, so the car's own odometry and its wider bound apply"
)


@dataclass
class _Input:
    name: str
    inbox: Inbox
    convert: Callable[[Any], Any]
    use: Callable[[Any], None]
    stamp: float | None = None
    error: FrameError | None = None


class Sensors:
    """Hands the odometry and the newest `scans` scans to their users, in govnav's frames.

    With `corrected`, the odometry is odometry_node's. The car's own serves only until that node is first heard.
    `topics` has one for each lidar; without it, only the first is read.
    """

    def __init__(
        self,
        node: StackNode[Any],
        on_odometry: Callable[[Odometry], None],
        on_scan: Callable[[Scan], None] | None = None,
        scans: int = 1,
        *,
        corrected: bool = False,
        topics: Sequence[str] = (),
    ) -> None:
        settings: CarSettings = node.settings
        self.frames = Frames(node, settings, node.health)
        self._node, self._health, self._on_odometry = node, node.health, on_odometry
        self._awaited: _Input | None = None
        if corrected:
            inbox = Inbox(node, msg.Odometry, CORRECTED_TOPIC, best_effort(50), raw=True)
            self._awaited = _Input("odometry", inbox, self.frames.corrected_odometry, on_odometry)
        self._give_up_at = node.started_at + ODOMETER_PATIENCE
        self._odometry, self._scans = self._awaited or self._subscribe_to_wheels(), []
        for lidar, topic in enumerate(topics or [settings.scan_topic]):
            if on_scan is not None:
                inbox = Inbox(node, LaserScan, topic, best_effort(scans))
                self._scans.append(_Input("scan", inbox, partial(self._convert_scan, lidar=lidar), on_scan))
        self._now = 0.0
        self.mount: Pose | None = None
        """Where /tf last put the first lidar."""

    @property
    def odometry_came(self) -> float:
        """The system time (s) at which the newest odometry arrived."""
        return self._odometry.inbox.came

    @property
    def unheard(self) -> Reason | None:
        """What is missing, until the odometry and each lidar have given one message that could be used."""
        if self._odometry.stamp is None:
            return Reason.ODOMETRY_STALE
        return Reason.SCAN_STALE if any(each.stamp is None for each in self._scans) else None

    def notify(self, callback: Callable[[], None]) -> None:
        """Have the node's loop call this as soon as odometry comes. The callback must call `read`."""
        self._odometry.inbox.notify(callback)

    def read(self, now: float) -> None:
        """Pass on what has arrived. A message whose frame cannot be used is dropped, and reported."""
        self._now = now
        self.frames.update(now)
        if self._awaited is not None:
            self._choose_odometry(self._awaited)
        failed: FrameError | None = None
        for source in (self._odometry, *self._scans):
            for message in source.inbox:
                try:
                    value = source.convert(message)
                except FrameError as error:
                    source.error = error
                    continue
                if source.stamp is not None and value.stamp < source.stamp <= now:
                    text = f"a message on {source.inbox.subscription.topic_name} is older than the one before it"
                    self._health.flash("order", Condition(WARN, f"{source.name}_out_of_order", text))
                source.error, source.stamp = None, value.stamp
                source.use(value)
            failed = failed or source.error
        if failed:
            self._health.report("frames", Condition(ERROR, failed.name, str(failed)))
        elif self.unheard is None:
            self._health.report("frames", _USABLE)

    def explain(self, reason: Reason) -> Condition:
        """Return the condition for a reason, with what is known here about an input that is missing."""
        if reason is not Reason.ODOMETRY_STALE and reason is not Reason.SCAN_STALE:
            return Condition.of(reason)
        oldest = min(self._scans, key=lambda each: -math.inf if each.error else each.stamp or -math.inf, default=None)
        if (source := oldest if reason is Reason.SCAN_STALE else self._odometry) is None:
            return Condition.of(reason)
        if source.error:
            found = str(source.error)
        elif source.stamp is None:
            found = "nothing has come"
        elif 0 <= self._now - source.stamp < FRESH:
            found = "it comes late or unevenly"
        else:
            age = self._now - source.stamp
            found = f"the last was stamped {abs(age):.2f} s {'ago' if age >= 0 else 'in the future'}"
        return Condition.of(reason, f" on {source.inbox.subscription.topic_name}: {found}")

    def _convert_scan(self, message: LaserScan, lidar: int) -> Scan:
        scan = self.frames.scan(message, lidar)
        self.mount = self.mount if lidar else scan.mount
        return scan

    def _subscribe_to_wheels(self) -> _Input:
        inbox = Inbox(self._node, OdometryMessage, self._node.settings.odom_topic, best_effort(50))
        return _Input("odometry", inbox, self.frames.odometry, self._on_odometry)

    def _choose_odometry(self, corrected: _Input) -> None:
        if corrected.inbox.has_message():
            self._odometry, self._awaited = corrected, None
            self._health.note("odometry", _CORRECTED)
        elif (
            self._odometry is corrected
            and time.monotonic() > self._give_up_at
            and not self._node.count_publishers(corrected.inbox.subscription.topic_name)
        ):
            self._odometry = self._subscribe_to_wheels()
            self._health.note("odometry", _UNCORRECTED)
