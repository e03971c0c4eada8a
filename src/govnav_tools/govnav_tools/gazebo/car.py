"""The Gazebo model of a vehicle. Its origin is on the ground under the middle of the rear axle."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

from govnav.vehicle import Vehicle
from govnav_ros.gazebo_joints import Chassis
from govnav_tools.gazebo.sdf import add, add_system, document, material, to_text
from govnav_tools.gazebo.sensors import add_sensors

DENSITY = 200.0
"""kg/m³ of the body's box, which makes a 1:10 car weigh about 3 kg."""

FRICTION = 2.0
"""Of the tyres. With the weight low and central, the rear wheels alone can brake at about 8 m/s²."""


def car_sdf(vehicle: Vehicle) -> str:
    """Return the model, with the systems and topics that `bridge_yaml` joins to ROS."""
    chassis = Chassis.inside(vehicle.body)
    root = document()
    model = add(root, "model", "car")
    mass = _add_body(model, vehicle, chassis)
    for side, y in (("left", chassis.track / 2), ("right", -chassis.track / 2)):
        knuckle, rear_wheel = f"{side}_knuckle", f"rear_{side}_wheel"
        _add_knuckle(model, knuckle, chassis, y, mass / 20)
        _add_wheel(model, f"front_{side}_wheel", f"{knuckle}_link", chassis, (chassis.wheelbase, y), mass / 20)
        _add_wheel(model, rear_wheel, "base_link", chassis, (0.0, y), mass / 20)
        # The adapter keeps to the vehicle's steering rate. The inner wheel has to turn faster than that.
        add_system(
            model,
            "JointPositionController",
            joint_name=knuckle,
            topic=f"/car/{knuckle}",
            use_velocity_commands=True,
            cmd_max=3 * vehicle.steering.rate,
        )
        add_system(model, "JointController", joint_name=rear_wheel, topic=f"/car/{rear_wheel}")
    add_system(
        model,
        "OdometryPublisher",
        odom_frame="odom",
        robot_base_frame="base_link",
        odom_topic="/car/odom",
        tf_topic="/car/tf",
        odom_publish_frequency=vehicle.odometry.rate,
        dimensions=2,
    )
    return to_text(root)


def _inertial(mass: float, x: float, y: float, z: float, pose: tuple[float, ...] = (0,) * 6) -> dict[str, object]:
    """A solid box's inertial element."""
    moments = {"ixx": y * y + z * z, "iyy": x * x + z * z, "izz": x * x + y * y}
    return {"pose": pose, "mass": mass, "inertia": {axis: mass * moment / 12 for axis, moment in moments.items()}}


def _add_body(model: Element, vehicle: Vehicle, chassis: Chassis) -> float:
    """Add the body, which collides as the vehicle file's whole rectangle and height, and return its mass (kg)."""
    body, radius = vehicle.body, chassis.wheel_radius
    length, height = body.front + body.rear, 1.8 * radius
    mass = DENSITY * length * body.width * height
    middle = (body.front - body.rear) / 2
    bottom, top = 0.6 * radius, max(body.height or 0.0, 2.4 * radius)
    link = add(model, "link", "base_link")
    add(link, "inertial", **_inertial(mass, length, body.width, height, (chassis.wheelbase / 2, 0, radius, 0, 0, 0)))
    add(
        link,
        "collision",
        "body",
        pose=(middle, 0, (bottom + top) / 2, 0, 0, 0),
        geometry={"box": {"size": (length, body.width, top - bottom)}},
    )
    add(
        link,
        "visual",
        "deck",
        pose=(middle, 0, 2.2 * radius, 0, 0, 0),
        geometry={"box": {"size": (length, body.width, 0.4 * radius)}},
        material=material(0.1, 0.35, 0.8),
    )
    add_sensors(link, vehicle, chassis)
    return mass


def _add_knuckle(model: Element, joint: str, chassis: Chassis, y: float, mass: float) -> None:
    size = 2 * chassis.wheel_radius
    pose = (chassis.wheelbase, y, chassis.wheel_radius, 0, 0, 0)
    add(model, "link", f"{joint}_link", pose=pose, inertial=_inertial(mass, size, size, size))
    # The adapter keeps to the lock and the rate, so these limits are never met. Physics complains without an effort.
    axis = {"xyz": (0, 0, 1), "limit": {"lower": -3.0, "upper": 3.0, "effort": 1e4 * mass * size}}
    add(model, "joint", joint, parent="base_link", child=f"{joint}_link", axis=axis).set("type", "revolute")


def _add_wheel(model: Element, joint: str, parent: str, chassis: Chassis, at: tuple[float, float], mass: float) -> None:
    """Add a wheel that collides as a sphere: one point of contact rolls and steers without scrubbing."""
    radius = chassis.wheel_radius
    size = 2 * radius
    link = add(model, "link", f"{joint}_link", pose=(*at, radius, 0, 0, 0), inertial=_inertial(mass, size, size, size))
    add(
        link,
        "collision",
        "tyre",
        geometry={"sphere": {"radius": radius}},
        surface={"friction": {"ode": {"mu": FRICTION, "mu2": FRICTION}}},
    )
    add(
        link,
        "visual",
        "wheel",
        pose=(0, 0, 0, math.pi / 2, 0, 0),
        geometry={"cylinder": {"radius": radius, "length": 0.8 * radius}},
        material=material(0.1, 0.1, 0.1),
    )
    add(model, "joint", joint, parent=parent, child=f"{joint}_link", axis={"xyz": (0, 1, 0)}).set("type", "revolute")
