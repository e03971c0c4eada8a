"""Planning for a vehicle that leads with its tail, such as a forklift."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Cloud, GovernorState, Odometry, Plan, Scan
from govnav.planning.goal import Goal
from govnav.planning.planner import Planner
from govnav.planning.route import Route
from govnav.vehicle import Lidar, Vehicle


class BackwardsPlanner(Planner):
    """Plans for the same vehicle turned round, nose for tail. Every heading is turned on its way in and out."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__(turned_round(vehicle))

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(replace(odometry, pose=_turn(odometry.pose), speed=-odometry.speed))

    def on_scan(self, scan: Scan) -> None:
        super().on_scan(replace(scan, mount=Pose(-scan.mount.x, -scan.mount.y, scan.mount.yaw + math.pi)))

    def on_cloud(self, cloud: Cloud) -> None:
        if np.shape(cloud.mount) == (6,):
            x, y, z, roll, pitch, yaw = cloud.mount
            super().on_cloud(replace(cloud, mount=(-x, -y, z, roll, pitch, yaw + math.pi)))

    def on_governor(self, state: GovernorState) -> None:
        ahead = state.ahead
        if ahead is not None:
            ahead = replace(ahead, direction=-ahead.direction, nodes=ahead.nodes * [1, 1, 1, -1] + [0, 0, math.pi, 0])
        motion = {"pose": _turn(state.pose), "speed": -state.speed, "steering": -state.steering}
        super().on_governor(replace(state, ahead=ahead, max_curvature=state.max_curvature[::-1], **motion))  # type: ignore[arg-type]

    def set_goal(self, goal: Goal | None) -> None:
        super().set_goal(goal and _turn_goal(goal))

    def follow(self, poses: Route | Array) -> None:
        super().follow(_turn_route(poses) if isinstance(poses, Route) else _turn_rows(poses))

    def compute_path(self, start: Pose | None, goal: Goal) -> Array:
        return _turn_rows(super().compute_path(start and _turn(start), _turn_goal(goal)))

    def step(self, now: float) -> Plan | None:
        plan = super().step(now)
        return plan and replace(plan, poses=_turn_rows(plan.poses))


def turned_round(vehicle: Vehicle) -> Vehicle:
    """Return the figures that matter to a planner, for the vehicle with its ends exchanged."""
    body, servo, drive = vehicle.body, vehicle.steering, vehicle.drive

    def lidar(old: Lidar) -> Lidar:
        return old.model_copy(update={"x": -old.x, "y": -old.y, "yaw": math.remainder(old.yaw + math.pi, math.tau)})

    return vehicle.model_copy(
        update={
            "body": body.model_copy(update={"front": body.rear, "rear": body.front}),
            "steering": servo.model_copy(update={"left": servo.right, "right": servo.left, "bias": -servo.bias}),
            "drive": drive.model_copy(update={"forward": drive.reverse, "reverse": drive.forward}),
            "lidar": lidar(vehicle.lidar),
            "other_lidars": tuple(map(lidar, vehicle.other_lidars)),
        }
    )


def _turn(pose: Pose) -> Pose:
    return Pose(pose.x, pose.y, pose.yaw + math.pi)


def _turn_goal(goal: Goal) -> Goal:
    return goal if goal.yaw is None else replace(goal, yaw=goal.yaw + math.pi, approach=-goal.approach)


def _turn_route(route: Route) -> Route:
    headings = None if route.headings is None else np.add(route.headings, math.pi)
    return replace(route, headings=headings, directions=None if route.directions is None else -route.directions)


def _turn_rows(poses: Array) -> Array:
    rows = np.array(poses, dtype=np.float64)
    if rows.ndim == 2 and rows.shape[1] == 3:
        rows[:, 2] += math.pi
    return rows
