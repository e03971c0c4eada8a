"""govnav's own localization in the planner's node: `initialpose` in, and `map` to `odom` out."""

from __future__ import annotations

from collections import deque
from contextlib import suppress

from geometry_msgs.msg import PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.localization import Fix, Localizer, Tracking
from govnav.messages import Cloud, Odometry, Scan
from govnav.vehicle import Vehicle
from govnav_ros.convert import read_pose, transform
from govnav_ros.frames import FrameError, Frames, Localized
from govnav_ros.health import OK, WARN, Condition
from govnav_ros.inbox import Inbox, reliable
from govnav_ros.last_pose import LastPose, fingerprint
from govnav_ros.latch import kept_file
from govnav_ros.node import StackNode
from govnav_ros.settings import PlannerSettings

REMEMBERED_MAPS = 16
"""The most saved maps that the last pose is kept for."""

_DOUBTS = {
    Tracking.NO_POSE: Condition(WARN, "no_initial_pose", "waiting for a pose on initialpose, or another localization"),
    Tracking.SEARCHING: Condition(
        WARN, "localization_searching", "waiting for a scan that fits the map near the initial pose"
    ),
    Tracking.LOST: Condition(
        WARN, "localization_lost", "waiting for the scans to fit the map again, or for a pose on initialpose"
    ),
}


class Localization:
    """Finds the car on the map that it is given, until anything else is heard to do so. It then stands aside for good.

    It keeps the car's last pose whoever has found it, so that the next start does not begin from an older one.
    """

    def __init__(self, node: StackNode[PlannerSettings], frames: Frames, vehicle: Vehicle) -> None:
        self._node, self._frames, self._vehicle = node, frames, vehicle
        self._frame = node.settings.map_frame.lstrip("/")
        self._initial_poses = Inbox(node, PoseWithCovarianceStamped, "initialpose", reliable(1))
        self._tf = node.create_publisher(TFMessage, "/tf", reliable(100))
        self._last = LastPose(kept_file(node, "poses", node.get_fully_qualified_name()))
        self._grid: GridMap | None = None
        self._name, self._saved = "", deque[str](maxlen=REMEMBERED_MAPS)
        """The fingerprints of that map, and of those that have been saved in its frame."""
        self._car: Pose | None = None
        self._is_discovered = self._is_aside = self._may_recall = False
        self._localizer: Localizer | None = None
        self._listening_since: float | None = None
        self._sent: float | None = None
        """The stamp of the last transform."""

    def use(self, grid: GridMap) -> None:
        """Localize on this map from now on."""
        if (name := fingerprint(grid)) != self._name:
            self._grid, self._name, self._localizer = grid, name, None
            self._is_discovered, self._may_recall = False, True
            if not self._is_aside:  # A SLAM's maps are all in one frame.
                self._saved.clear()

    def on_saved(self, grid: GridMap, anchor: Pose | None) -> None:
        """Take a map that was saved in the localization's frame, which lies at `anchor`, or else in the odometry's.

        If there is no prior map, localize on this one.
        """
        if self._grid is None or self._is_discovered:
            self._grid, self._name, self._localizer, self._is_discovered = grid, fingerprint(grid), None, True
            if anchor is None:
                self._saved.clear()
            if self._car and not self._has_stood_aside():
                self._start_from(anchor.inverse().compose(self._car) if anchor else self._car)
        elif anchor is None:
            return
        self._saved.append(fingerprint(grid))

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""
        self._car = odometry.pose
        if self._localizer:
            self._localizer.on_odometry(odometry)

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        if self._localizer:
            self._localizer.on_scan(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud."""
        if self._localizer:
            self._localizer.on_cloud(cloud)

    def step(self, now: float, odometry: Odometry) -> None:
        """Match the newest scan, tell the `frames` and everyone else where the map lies, and keep the pose."""
        if self._grid is None:
            return
        if not self._has_stood_aside():
            self._localize(now, odometry)
        with suppress(FrameError):
            anchor = self._frames.locate(self._frame)
            self._last.keep(now, (self._name, *self._saved), anchor, self._frames.run, odometry.pose)

    def close(self) -> None:
        """Write the last pose."""
        self._last.close()

    def _has_stood_aside(self) -> bool:
        if not self._is_aside and self._frames.is_localized_elsewhere(self._frame):
            self._is_aside, self._localizer = True, None
            self._frames.localize(None)
            text = f"another node publishes the transform to '{self._frames.wheels}', so govnav does not localize"
            self._node.health.report("localization", Condition(OK, "localization_external", text), narrate=True)
        return self._is_aside

    def _localize(self, now: float, odometry: Odometry) -> None:
        self._listening_since = now if self._listening_since is None else self._listening_since
        # A localization that is running shows itself within this time, and is then never contradicted.
        has_listened = abs(now - self._listening_since) > self._node.settings.transform_timeout
        for message in self._initial_poses:
            self._on_initial_pose(message)
        if self._may_recall and has_listened:
            self._may_recall = False
            if pose := self._last.recall(self._name, self._frames.run, odometry.pose):
                self._node.get_logger().info(
                    f"govnav looks for the car where it last was, at ({pose.x:.2f}, {pose.y:.2f})"
                )
                self._start_from(pose)
        fix = self._localizer.step(now) if self._localizer else Fix(Tracking.NO_POSE)
        doubt = None if fix.is_placed else _DOUBTS[fix.tracking]
        self._frames.localize(Localized(self._frame, fix.anchor, doubt))
        if has_listened or fix.is_placed:
            condition = doubt or Condition(OK, "localized", fix.tracking.text)
            self._node.health.report("localization", condition, narrate=True)
        if fix.is_placed and fix.anchor and odometry.stamp != self._sent:
            self._sent, wheels = odometry.stamp, self._frames.wheels
            link = transform(self._frame, wheels, fix.anchor.inverse().compose(self._frames.locate(wheels)), self._sent)
            self._frames.disregard(link)
            self._tf.publish(TFMessage(transforms=[link]))

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        """As for AMCL, it is the pose of the base frame."""
        frame, locate = message.header.frame_id.lstrip("/") or self._frame, self._frames.locate
        pose = read_pose(message.pose.pose).compose(Pose(self._node.settings.rear_axle_offset, 0.0, 0.0))
        if frame != self._frame:
            try:
                pose = locate(self._frame, fresh=False).inverse().compose(locate(frame, fresh=False)).compose(pose)
            except FrameError:
                self._refuse(f"it is in '{frame}': set RViz's fixed frame to '{self._frame}'")
                return
        self._start_from(pose)

    def _start_from(self, pose: Pose) -> None:
        assert self._grid is not None
        try:
            self._localizer = self._localizer or Localizer(self._vehicle, self._grid)
            self._localizer.set_pose(pose)
            self._may_recall = False
        except InputError as error:
            self._refuse(str(error))

    def _refuse(self, cause: str) -> None:
        text = f"the initial pose is ignored, since {cause}"
        self._node.health.flash("initial pose", Condition(WARN, "initial_pose_invalid", text))
