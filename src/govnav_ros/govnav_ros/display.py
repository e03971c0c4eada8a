"""What the governor sends for RViz, and only while it is looking."""

from __future__ import annotations

from array import array
from typing import TYPE_CHECKING, Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from govnav.geometry import Pose
from govnav.messages import GovernorState, Plan
from govnav.vehicle import Vehicle
from govnav_ros.convert import header, transform
from govnav_ros.frames import Frames
from govnav_ros.inbox import reliable
from govnav_ros.markers import draw
from govnav_ros.node import StackNode

if TYPE_CHECKING:
    from govnav.stack import Governor

_FIELDS = [
    PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1) for axis, name in enumerate("xyz")
]


class Display:
    """Markers, the lidar's returns, and two frames whose names are the same on every car."""

    def __init__(self, node: StackNode[Any], frames: Frames, vehicle: Vehicle, governor: Governor, prefix: str) -> None:
        self._frames, self._vehicle, self._governor = frames, vehicle, governor
        self._markers = node.create_publisher(MarkerArray, f"{prefix}/markers", reliable(1))
        self._returns = node.create_publisher(PointCloud2, f"{prefix}/returns", reliable(1))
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
            hits = self._governor.returns()
            points = np.column_stack([hits, np.full(len(hits), 0.3 * self._vehicle.body.width)]).astype(np.float32)
            cloud = PointCloud2(header=stamp, height=1, width=len(hits), fields=_FIELDS, point_step=12, is_dense=True)
            cloud.row_step, cloud.data = points.nbytes, array("B", points.tobytes())
            self._returns.publish(cloud)

    def clear(self) -> None:
        """Take the markers off the screen. They would never expire if simulated time has ended."""
        if self._shown_at is not None:
            self._shown_at = None
            self._markers.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
