"""The node that turns `drive` into the four joint commands of the Gazebo car."""

from __future__ import annotations

import sys

import rclpy
from ackermann_msgs.msg import AckermannDriveStamped
from geometry_msgs.msg import TransformStamped
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64
from tf2_ros import StaticTransformBroadcaster

from govnav.errors import InputError
from govnav.vehicle import Vehicle
from govnav.vehicle_file import load_vehicle
from govnav_ros.convert import transform_3d
from govnav_ros.gazebo_joints import Actuators, Chassis, Joints, lidar_name
from govnav_ros.network import close_network
from govnav_ros.process import on_signals, start_ros

PERIOD = 0.005
"""s between joint commands."""


class GazeboAdapter(Node):
    """Publishes `joints/<name>` for each of `Joints`, and each lidar's pose on the car."""

    def __init__(self) -> None:
        super().__init__("gazebo_adapter")
        described = ParameterDescriptor(description="other computers to talk to", read_only=True)
        close_network(self.declare_parameter("peers", "", described).value)
        described = ParameterDescriptor(description="a preset's name or a vehicle file", read_only=True)
        vehicle = load_vehicle(self.declare_parameter("vehicle", "f1tenth", described).value)
        described = ParameterDescriptor(
            description="s without a command after which the car brakes",
            read_only=True,
            floating_point_range=[FloatingPointRange(from_value=0.02, to_value=10.0)],
        )
        self._actuators = Actuators(vehicle, self.declare_parameter("timeout", 0.2, described).value)
        self._joints = [self.create_publisher(Float64, f"joints/{name}", 1) for name in Joints._fields]
        self._static = StaticTransformBroadcaster(self)
        self._static.sendTransform(_mounts(vehicle))
        self.create_subscription(AckermannDriveStamped, "drive", self._on_drive, qos_profile_sensor_data)
        self.create_timer(PERIOD, self._tick)

    def _now(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9

    def _on_drive(self, message: AckermannDriveStamped) -> None:
        # Teleoperation tools often send no stamp, or the wall clock's.
        now, stamp = self._now(), message.header.stamp.sec + message.header.stamp.nanosec * 1e-9
        self._actuators.on_command(
            stamp if 0 < stamp <= now + PERIOD else now, message.drive.speed, message.drive.steering_angle
        )

    def _tick(self) -> None:
        was_commanded = not self._actuators.timed_out
        # Gazebo holds these values for the coming period, so they are taken from its middle.
        joints = self._actuators.step(self._now() + PERIOD / 2)
        for publisher, value in zip(self._joints, joints, strict=True):
            publisher.publish(Float64(data=float(value)))
        if was_commanded and self._actuators.timed_out:
            self.get_logger().warning("commands on `drive` have stopped, so the car brakes")


def _mounts(vehicle: Vehicle) -> list[TransformStamped]:
    mounts = map(Chassis.inside(vehicle.body).mount, vehicle.lidars)
    return [transform_3d("base_link", lidar_name("laser", index), mount, 0.0) for index, mount in enumerate(mounts)]


def main() -> None:
    """Run the adapter until SIGINT, SIGTERM or SIGHUP."""
    ending: list[bool] = []
    on_signals(lambda: ending.append(True))
    try:
        start_ros()
        executor = SingleThreadedExecutor()
        executor.add_node(adapter := GazeboAdapter())
        adapter.get_logger().info("waiting for commands on `drive`")
        while not ending:
            executor.spin_once(0.1)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    finally:
        rclpy.try_shutdown()


if __name__ == "__main__":
    main()
