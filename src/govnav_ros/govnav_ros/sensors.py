"""A node's odometry, scans and clouds."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import LaserScan, PointCloud2

from govnav.errors import GovnavError
from govnav.messages import Cloud, Odometry, Scan
from govnav.reasons import Reason
from govnav.vehicle import Lidar, Vehicle
from govnav_ros.channel import CORRECTED, ODOMETER, LocalInbox, hand_over, subscribe
from govnav_ros.frames import FrameError, Frames
from govnav_ros.health import ERROR, OK, WARN, Condition
from govnav_ros.inbox import Inbox, best_effort
from govnav_ros.mounting import Mount
from govnav_ros.node import StackNode
from govnav_ros.settings import CarSettings

ODOMETER_PATIENCE = 3.0
"""s from a node's start for odometry_node to show itself, before it makes do with the car's own odometry."""
FRESH = 0.05
"""s. A newer input than this is not what made it stale."""

_LACKING = {
    Reason.ODOMETRY_STALE: "odometry",
    Reason.SCAN_STALE: "scan",
    **dict.fromkeys((Reason.CLOUD_STALE, Reason.CLOUD_INVALID, Reason.CLOUD_TOO_LARGE), "cloud"),
}
_USABLE = Condition(OK, "transforms_found", "the sensors' frames are known")
_CORRECTED = Condition(OK, "odometry_corrected", "the odometry comes from odometry_node")
_UNCORRECTED = Condition(
    WARN, "odometry_uncorrected", "odometry_node is not running, so govnav allows for the wheels' larger drift"
)


@dataclass
class _Input:
    name: str
    inbox: Inbox | LocalInbox[Any]
    convert: Callable[[Any], Any]
    """Raises `GovnavError` if the message cannot be used."""
    use: Callable[[Any], None]
    stamp: float | None = None
    error: GovnavError | None = None


class Sensors:
    """Hands the odometry to its user in govnav's frames, and after `look` the scans and clouds too.

    With `corrected`, the odometry is odometry_node's. The car's own serves only until that node is first heard.
    If it is in the same process, it also passes on the lidar's messages that it has read. Up to `depth` messages of
    odometry wait to be read.
    """

    def __init__(
        self, node: StackNode[Any], on_odometry: Callable[[Odometry], None], *, corrected: bool = False, depth: int = 50
    ) -> None:
        settings: CarSettings = node.settings
        self.frames = Frames(node, settings, node.health)
        self._node, self._health, self._on_odometry = node, node.health, on_odometry
        self._depth = depth
        self._awaited: _Input | None = None
        if corrected:
            inbox = subscribe(node, CORRECTED, depth)
            self._awaited = _Input("odometry", inbox, self.frames.corrected_odometry, on_odometry)
        self._give_up_at = node.started_at + ODOMETER_PATIENCE
        self._odometry, self._lidars = self._awaited or self._subscribe_to_wheels(), list[_Input]()
        self._now = 0.0
        self.mounts: dict[int, Mount] = {}
        """Where /tf last put each lidar."""

    def look(
        self,
        vehicle: Vehicle,
        on_scan: Callable[[Scan], None],
        on_cloud: Callable[[Cloud], None] | None,
        rate: float | None = None,
        *,
        first_only: bool = False,
    ) -> None:
        """Read the vehicle's lidars too. Given the `rate` (Hz) of `read`, no scan is skipped.

        Of a sensor's clouds only the newest is ever read, so a node that has fallen behind does not fall further.
        """
        lidars = vehicle.lidars[:1] if first_only else vehicle.lidars
        scans = math.ceil(max(each.rate for each in lidars) / rate) + 1 if rate else 1
        for index, (lidar, topic) in enumerate(zip(lidars, self._node.settings.scan_topics(vehicle), strict=False)):
            if not lidar.is_3d:
                inbox = self._listen(vehicle, index, LaserScan, topic, scans)
                self._lidars.append(_Input("scan", inbox, partial(self._convert_scan, index), on_scan))
            elif on_cloud is not None:
                inbox = self._listen(vehicle, index, PointCloud2, topic, 1)
                convert = partial(self._convert_cloud, lidar, index, on_cloud)
                self._lidars.append(_Input("cloud", inbox, convert, on_cloud))

    @property
    def odometry_came(self) -> float:
        """The system time (s) at which the newest odometry arrived."""
        return self._odometry.inbox.came

    @property
    def unheard(self) -> Reason | None:
        """What is missing, until the odometry and each lidar have given one message that could be used."""
        if self._odometry.stamp is None:
            return Reason.ODOMETRY_STALE
        silent = next((each.name for each in self._lidars if each.stamp is None), None)
        return None if silent is None else Reason(f"{silent}_stale")

    def notify(self, callback: Callable[[], None]) -> None:
        """Have the node's loop call this as soon as odometry comes. The callback must call `read`."""
        self._odometry.inbox.notify(callback)

    def await_odometry(self, seconds: float) -> None:
        """Wait up to this long for new odometry, if it comes from this process."""
        if isinstance(inbox := self._odometry.inbox, LocalInbox):
            inbox.wait(seconds)

    def read(self, now: float) -> None:
        """Pass on what has arrived. A message that cannot be used is dropped, and reported."""
        self._now = now
        self.frames.update(now)
        if self._awaited is not None:
            self._choose_odometry(self._awaited)
        failed: FrameError | None = None
        for source in (self._odometry, *self._lidars):
            for message in source.inbox:
                if source.name != "odometry" and self._node.role == ODOMETER:
                    hand_over(self._node, source.inbox.topic, message)
                try:
                    value = source.convert(message)
                except GovnavError as error:
                    source.error = error
                    continue
                if source.stamp is not None and value.stamp < source.stamp <= now:
                    text = f"a message on {source.inbox.topic} is older than the one before it"
                    self._health.flash("order", Condition(WARN, f"{source.name}_out_of_order", text))
                source.error, source.stamp = None, value.stamp
                source.use(value)
            failed = failed or (source.error if isinstance(source.error, FrameError) else None)
        if failed:
            self._health.report("frames", Condition(ERROR, failed.name, str(failed)))
        elif self.unheard is None:
            self._health.report("frames", _USABLE)

    def explain(self, reason: Reason) -> Condition:
        """Return the condition for a reason, with what is known here about an input that is missing."""
        if reason not in _LACKING:
            return Condition.of(reason)
        sources = (each for each in (self._odometry, *self._lidars) if each.name == _LACKING[reason])
        source = min(sources, key=lambda each: (not each.error, each.stamp or -math.inf), default=None)
        if source is None:
            return Condition.of(reason)
        if source.error:
            found = str(source.error)
        elif reason in (Reason.CLOUD_INVALID, Reason.CLOUD_TOO_LARGE):
            return Condition.of(reason)
        elif source.stamp is None:
            found = "nothing has come"
        elif 0 <= self._now - source.stamp < FRESH:
            found = "it comes late or unevenly"
        else:
            age = self._now - source.stamp
            found = f"the last was stamped {abs(age):.2f} s {'ago' if age >= 0 else 'in the future'}"
        return Condition.of(reason, f" on {source.inbox.topic}: {found}")

    def _listen(self, vehicle: Vehicle, index: int, kind: type, topic: str, depth: int) -> Inbox | LocalInbox[Any]:
        if index == 0 and vehicle.odometry.scan_matching and ODOMETER in self._node.neighbours:
            return LocalInbox(self._node, topic, depth)
        return Inbox(self._node, kind, topic, best_effort(depth))

    def _convert_scan(self, index: int, message: LaserScan) -> Scan:
        scan = self.frames.scan(message, index)
        self.mounts[index] = scan.mount
        return scan

    def _convert_cloud(self, lidar: Lidar, index: int, refuse: Callable[[Cloud], None], message: PointCloud2) -> Cloud:
        from govnav_ros.clouds import read_cloud

        cloud, error = read_cloud(message, self.frames, lidar, index)
        if error is not None:
            refuse(cloud)  # The governor then names the cause once good clouds are overdue.
            raise error
        self.mounts[index] = cloud.mount
        return cloud

    def _subscribe_to_wheels(self) -> _Input:
        inbox = Inbox(self._node, OdometryMessage, self._node.settings.odom_topic, best_effort(self._depth))
        return _Input("odometry", inbox, self.frames.odometry, self._on_odometry)

    def _choose_odometry(self, corrected: _Input) -> None:
        if corrected.inbox.has_message():
            self._odometry, self._awaited = corrected, None
            self._health.note("odometry", _CORRECTED)
        elif (
            self._odometry is corrected
            and ODOMETER not in self._node.neighbours
            and time.monotonic() > self._give_up_at
            and not self._node.count_publishers(corrected.inbox.topic)
        ):
            self._odometry = self._subscribe_to_wheels()
            self._health.note("odometry", _UNCORRECTED)
