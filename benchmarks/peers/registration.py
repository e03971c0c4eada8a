"""kiss-icp and small-gicp as odometers. Like ours, each gets clouds that the wheels have deskewed, and their guess."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Cloud, Odometry
from govnav.vehicle import Vehicle
from govnav.vehicle.sight import rotation

VOXEL = 0.2
"""m."""


class Registering(ABC):
    """Corrects the wheels by where each cloud is found to lie."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle, self._rows, self._cloud = vehicle, list[tuple[float, ...]](), None
        self._wheels, self._found = Pose(0.0, 0.0, 0.0), np.eye(4)

    @abstractmethod
    def register(self, points: Array, guess: Array) -> Array:
        """Return the car's pose as a 4x4 matrix, given points in its frame."""

    def on_cloud(self, cloud: Cloud) -> None:
        self._cloud = cloud

    def on_odometry(self, odometry: Odometry) -> Odometry:
        self._rows = [*self._rows[-10:], (odometry.stamp, *odometry.pose)]
        moved = self._wheels.inverse().compose(odometry.pose)
        step = np.eye(4)
        step[:3, :3], step[:2, 3] = rotation(0.0, 0.0, moved.yaw), moved[:2]
        found = self._found @ step
        if cloud := self._cloud:
            stamps, *columns = np.transpose(self._rows)
            x, y, yaw = (np.interp(cloud.stamp + cloud.times, stamps, each) - each[-1] for each in columns)
            points = cloud.points @ rotation(*cloud.mount[3:]).T + cloud.mount[:3]
            flat = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * yaw) + (x + 1j * y) / np.exp(1j * columns[2][-1])
            found = self.register(np.column_stack([flat.real, flat.imag, points[:, 2]]), found)
            self._wheels, self._found, self._cloud = odometry.pose, found, None
        return replace(odometry, pose=Pose(found[0, 3], found[1, 3], float(np.arctan2(found[1, 0], found[0, 0]))))


class Kiss(Registering):
    """KISS-ICP's own pipeline, on one thread."""

    def __init__(self, vehicle: Vehicle) -> None:
        from kiss_icp.config import KISSConfig
        from kiss_icp.kiss_icp import KissICP

        super().__init__(vehicle)
        config = KISSConfig(
            data={"max_range": vehicle.lidar.range, "deskew": False},
            mapping={"voxel_size": VOXEL},
            registration={"max_num_threads": 1},
            adaptive_threshold={"initial_threshold": VOXEL},
        )
        self._icp = KissICP(config)

    def register(self, points: Array, guess: Array) -> Array:
        self._icp.last_delta = np.linalg.inv(self._icp.last_pose) @ guess
        self._icp.register_frame(points, np.zeros(0))
        return self._icp.last_pose


class Gicp(Registering):
    """GICP against a keyframe, which is renewed after each metre."""

    _keyframe = None

    def register(self, points: Array, guess: Array) -> Array:
        import small_gicp

        source, tree = small_gicp.preprocess_points(points, VOXEL)
        if self._keyframe:
            target, target_tree, pose = self._keyframe
            start = np.linalg.inv(pose) @ guess
            fit = small_gicp.align(target, source, target_tree, start, max_correspondence_distance=2 * VOXEL)
            guess = pose @ fit.T_target_source
        if not self._keyframe or np.linalg.norm(guess[:3, 3] - self._keyframe[2][:3, 3]) > 1.0:
            self._keyframe = source, tree, guess
        return guess
