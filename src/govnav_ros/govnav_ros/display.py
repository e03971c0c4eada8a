"""What the governor sends for RViz, and only while it is looking."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from govnav.geometry import Array, Pose
from govnav.messages import GovernorState, Plan
from govnav.vehicle import Vehicle
from govnav_ros.convert import header, transform, write_points
from govnav_ros.frames import Frames
from govnav_ros.inbox import reliable
from govnav_ros.markers import draw
from govnav_ros.node import StackNode

if TYPE_CHECKING:
    from govnav.stack import Governor

RETURNS_HEIGHT, HAZARDS_HEIGHT = 0.3, 0.35
"""Widths of the car. The returns include the hazards, which are drawn over them."""


class Display:
    """Markers, the lidar's returns, the hazards, and two frames whose names are the same on every car."""

    def __init__(self, node: StackNode[Any], frames: Frames, vehicle: Vehicle, governor: Governor, prefix: str) -> None:
        self._frames, self._vehicle, self._governor = frames, vehicle, governor
        self._markers = node.create_publisher(MarkerArray, f"{prefix}/markers", reliable(1))
        self._returns = node.create_publisher(PointCloud2, f"{prefix}/returns", reliable(1))
        self._hazards = {
            reason: node.create_publisher(PointCloud2, f"{prefix}/{reason.value}", reliable(1))
            for reason in governor.hazards()
        }
        self._tf = node.create_publisher(TFMessage, "/tf", reliable(10))
        self._car = f"{node.get_namespace()}/govnav_car".lstrip("/")
        self._shown_at: float | None = None

    def show(self, now: float, state: GovernorState, plan: Plan | None, failure: str) -> None:
        """Send all that is subscribed to. `failure` says why the last goal was given up, if it was."""
        if not (odom := self._frames.odom):
            return
        # What is stamped as the last transforms were can be placed at once.
        stamp, self._shown_at = header(now if self._shown_at is None else min(self._shown_at, now), odom), now
        if self._markers.get_subscription_count():
            world = transform(odom, self._frames.alias, Pose(0.0, 0.0, 0.0), now)
            self._tf.publish(TFMessage(transforms=[world, transform(odom, self._car, state.pose, now)]))
            view, movers = self._governor.view(), self._governor.movers()
            self._markers.publish(draw(stamp, self._vehicle, state, view, plan, failure, movers))
        if self._returns.get_subscription_count():
            self._returns.publish(self._points(stamp, self._governor.returns(), RETURNS_HEIGHT))
        if watched := [reason for reason, each in self._hazards.items() if each.get_subscription_count()]:
            hazards = self._governor.hazards()
            for reason in watched:
                self._hazards[reason].publish(self._points(stamp, hazards[reason], HAZARDS_HEIGHT))

    def _points(self, stamp: Header, places: Array, height: float) -> PointCloud2:
        return write_points(stamp, np.column_stack([places, np.full(len(places), height * self._vehicle.body.width)]))

    def clear(self) -> None:
        """Take the markers off the screen. They would never expire if simulated time has ended."""
        if self._shown_at is not None:
            self._shown_at = None
            self._markers.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
