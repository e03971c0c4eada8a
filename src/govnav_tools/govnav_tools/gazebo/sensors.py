"""The lidars and depth cameras of a vehicle's Gazebo model, and the bridge that brings their messages to ROS."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

import numpy as np
import yaml

from govnav.geometry import Array
from govnav.vehicle import Lidar, Vehicle
from govnav.vehicle.sight import derive_sizes
from govnav_ros.gazebo_joints import Chassis, Joints, lidar_name
from govnav_tools.gazebo.sdf import add

SEAM = 2e-4
"""rad. The lidar renders a cube's faces, and a beam on the edge between two reads the range of another direction."""
FEWEST_PIXELS, MOST_PIXELS = 128, 1024
"""Along an edge of that cube."""
ROUGHNESS = 0.25
"""The share of `body.step` by which the cube's pixels may misplace level ground, as far as the car looks."""
BRIDGE_HEADING = (
    "# For ros_gz_bridge's parameter_bridge. ROS names without a leading slash follow the launch file's namespace.\n"
)


def pixels(lidar: Lidar) -> int:
    """Return how many Gazebo renders along an edge of a lidar's cube. A beam reads the range of the nearest."""
    across = lidar.beams / lidar.field_of_view
    up = lidar.rows / (lidar.highest - lidar.lowest) if lidar.is_3d else 0.0
    return int(min(max(2 ** math.ceil(math.log2(max(across, up) * math.pi / 2)), FEWEST_PIXELS), MOST_PIXELS))


def as_rendered(vehicle: Vehicle, lidar: Lidar) -> Lidar:
    """Return a sensor with the beams that it has in Gazebo.

    A camera's pixels are square, and its view is symmetric. A 3D lidar gets more beams in each row if its cube would
    otherwise be so coarse that level ground had steps.
    """
    if not lidar.is_3d:
        return lidar
    if lidar.optical:
        pixel = math.tan(lidar.field_of_view / 2) / lidar.beams
        rows = max(round(math.tan(max(-lidar.lowest, lidar.highest)) / pixel), 2)
        half = math.atan(rows * pixel)
        return lidar.model_copy(update={"rows": rows, "lowest": -half, "highest": half})
    sizes = derive_sizes(vehicle)
    needed = min(2 ** math.ceil(math.log2(sizes.sight / (ROUGHNESS * sizes.step))), MOST_PIXELS)
    if pixels(lidar) >= needed:
        return lidar
    # Gazebo rounds the beams in a quarter turn up to a power of two.
    return lidar.model_copy(update={"beams": math.ceil((needed / 2 + 2) * lidar.field_of_view / (math.pi / 2))})


def add_sensors(link: Element, vehicle: Vehicle, chassis: Chassis) -> None:
    """Add each of the vehicle's lidars to the body's link."""
    for index, stated in enumerate(vehicle.lidars):
        lidar = as_rendered(vehicle, stated)
        kind, keys = ("depth_camera", _camera) if lidar.is_3d and lidar.optical else ("gpu_lidar", _lidar)
        add(
            link,
            "sensor",
            lidar_name("lidar", index),
            pose=chassis.mount(lidar),
            topic=f"/car/{lidar_name('scan', index)}",
            gz_frame_id=lidar_name("laser", index),
            update_rate=lidar.rate,
            always_on=True,
            **keys(lidar, chassis.wheel_radius),
        ).set("type", kind)


def bridge_yaml(vehicle: Vehicle) -> str:
    """Return the configuration of ros_gz_bridge for the vehicle's model."""
    rows = [
        ("/clock", "/clock", "rosgraph_msgs/msg/Clock", "Clock"),
        ("/tf", "/car/tf", "tf2_msgs/msg/TFMessage", "Pose_V"),
        ("odom", "/car/odom", "nav_msgs/msg/Odometry", "Odometry"),
    ]
    for index, lidar in enumerate(vehicle.lidars):
        name = lidar_name("scan", index)
        if lidar.is_3d:
            rows.append((name, f"/car/{name}/points", "sensor_msgs/msg/PointCloud2", "PointCloudPacked"))
        else:
            rows.append((name, f"/car/{name}", "sensor_msgs/msg/LaserScan", "LaserScan"))
    rows += [(f"joints/{name}", f"/car/{name}", "std_msgs/msg/Float64", "Double") for name in Joints._fields]
    entries = [
        {
            "ros_topic_name": ros_topic,
            "gz_topic_name": gz_topic,
            "direction": "ROS_TO_GZ" if ros_topic.startswith("joints/") else "GZ_TO_ROS",
            "ros_type_name": ros_type,
            "gz_type_name": f"gz.msgs.{gz_type}",
        }
        for ros_topic, gz_topic, ros_type, gz_type in rows
    ]
    return BRIDGE_HEADING + yaml.safe_dump(entries, sort_keys=False)


def _lidar(lidar: Lidar, nearest: float) -> dict[str, object]:
    # On a full circle the last beam must not fall on the first.
    half = min(lidar.field_of_view, math.tau * (1 - 1 / lidar.beams)) / 2
    half = next(
        each for each in half - SEAM * np.arange(100) if not _meets_a_seam(np.linspace(-each, each, lidar.beams))
    )
    scan = {"horizontal": {"samples": lidar.beams, "resolution": 1, "min_angle": -half, "max_angle": half}}
    if lidar.is_3d:
        scan["vertical"] = {
            "samples": lidar.rows,
            "resolution": 1,
            "min_angle": lidar.lowest,
            "max_angle": lidar.highest,
        }
    # Gazebo's noise is unbounded. The vehicle file's bound is five standard deviations of it.
    noise = {"type": "gaussian", "mean": 0, "stddev": lidar.range_error / 5}
    return {"lidar": {"scan": scan, "range": {"min": nearest, "max": lidar.range, "resolution": 0.001}, "noise": noise}}


def _camera(lidar: Lidar, nearest: float) -> dict[str, object]:
    image = {"width": lidar.beams, "height": lidar.rows, "format": "R_FLOAT32"}
    clip = {"near": nearest, "far": lidar.range}
    return {"camera": {"horizontal_fov": lidar.field_of_view, "image": image, "clip": clip}}


def _meets_a_seam(angles: Array) -> bool:
    return bool((np.abs(angles % (math.pi / 2) - math.pi / 4) < SEAM / 2).any())
