"""A driver's topic, read by a node in this process."""

import math
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import rclpy
from geometry_msgs.msg import Twist, TwistStamped, Vector3
from rclpy.signals import SignalHandlerOptions

from govnav.errors import InputError
from govnav.vehicle_file import load_vehicle
from govnav_ros.driver import NO_COMMAND, Driver
from govnav_ros.parameter_file import resolve
from govnav_ros.settings import GuardSettings, Output
from ros.rig import free_domain

CAR = load_vehicle()
SETTINGS = GuardSettings.parse(
    resolve(Path(__file__).parents[2] / "config/guard_nav2.yaml", "", {}, "collision_monitor")
)


@pytest.fixture(scope="module")
def node():
    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=free_domain(), signal_handler_options=SignalHandlerOptions.NO)
    remap = ["--ros-args", "-r", "joy_cmd:=cmd_vel"]
    node = rclpy.create_node("guard", context=context, namespace="red", cli_args=remap, enable_rosout=False)
    node.settings, node.flashed = SETTINGS, []
    node.health = SimpleNamespace(flash=lambda _, condition: node.flashed.append(condition.name))
    yield node
    node.destroy_node()
    rclpy.shutdown(context=context)


def wait(found):
    deadline = time.monotonic() + 60
    while not found():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def smoother(node):
    """A driver on the topic of Nav2's velocity smoother, and a function that sends it a twist."""
    driver = Driver(node, SETTINGS.input_topic, SETTINGS.input, CAR)
    publisher = node.create_publisher(Twist, "cmd_vel_smoothed", 1)

    def send(speed, yaw_rate):
        wait(publisher.get_subscription_count)
        publisher.publish(Twist(linear=Vector3(x=speed), angular=Vector3(z=yaw_rate)))
        wait(driver._inbox.has_message)

    return driver, send


@pytest.mark.parametrize(
    ("speed", "yaw_rate", "steering"),
    [
        (0.33, 1.0, math.pi / 4),
        (-0.33, 1.0, -math.pi / 4),
        (1.0, 0.0, 0.0),
        (0.0, 0.0, 0.2),
        (0.0, -1.0, 0.2),
        (1.0, math.inf, math.nan),
        (0.0, math.nan, math.nan),
    ],
)
def test_a_yaw_rate_becomes_an_angle_and_without_speed_the_wheels_stay(node, smoother, speed, yaw_rate, steering):
    (driver, send), node.flashed[:] = smoother, []
    send(speed, yaw_rate)
    command = driver.read(5.0, steering=0.2)
    assert (command.speed, command.steering) == pytest.approx((speed, steering), nan_ok=True)
    assert node.flashed == ["cannot_spin"] * ((speed, yaw_rate) == (0, -1))


def test_a_command_is_as_old_as_it_may_be(smoother):
    driver, send = smoother
    driver.read(10.0, 0.0)
    send(1.0, 0.0)
    assert driver.read(10.01, 0.0).stamp == driver.read(10.03, 0.0).stamp == 10.01
    send(1.0, 0.0)
    assert driver.read(15.0, 0.0).stamp < 10.1  # The process was held up.
    assert driver.read(3.0, 0.0) == NO_COMMAND  # The clock went back.


@pytest.mark.parametrize("topic", ["cmd_vel", "/red/cmd_vel", "joy_cmd"])
def test_the_cars_own_topic_is_refused_by_any_name(node, topic):
    with pytest.raises(InputError, match="both /red/cmd_vel"):
        Driver(node, topic, Output.ACKERMANN, CAR)


def test_a_driver_of_another_type_is_named(node):
    driver = Driver(node, "thumb", Output.TWIST, CAR)
    assert driver.explain().text.endswith("on /red/thumb: nothing publishes there")
    other = rclpy.Context()
    rclpy.init(
        args=[], context=other, domain_id=node.context.get_domain_id(), signal_handler_options=SignalHandlerOptions.NO
    )
    joystick = rclpy.create_node("joystick", context=other, enable_rosout=False)
    joystick.create_publisher(TwistStamped, "/red/thumb", 1)
    try:
        wait(lambda: "TwistStamped is sent, which is `twist_stamped`" in driver.explain().text)
    finally:
        joystick.destroy_node()
        rclpy.shutdown(context=other)
