import math
from types import SimpleNamespace

import pytest

from govnav.messages import Command
from govnav_ros.car import Drive, drive_message, read_drive_message
from govnav_ros.settings import CarSettings


@pytest.mark.parametrize("output", ["twist", "twist_stamped"])
@pytest.mark.parametrize(("speed", "yaw_rate"), [(2, 4.0), (-1, -2.0), (0, 0.0)])
def test_a_twist_is_the_yaw_rate_so_it_changes_sign_in_reverse(output, speed, yaw_rate):
    message = drive_message(Command(5.0, speed, math.pi / 4), CarSettings.parse({"output": output}), wheelbase=0.5)
    twist = message.twist if output == "twist_stamped" else message
    assert (twist.linear.x, twist.angular.z) == pytest.approx((speed, yaw_rate))


def test_an_ackermann_command_keeps_its_steering_in_reverse():
    message = drive_message(Command(5.0, -1, 0.25), CarSettings.parse({}), wheelbase=0.5)
    assert (message.header.stamp.sec, message.drive.speed, message.drive.steering_angle) == (5, -1.0, 0.25)


@pytest.mark.parametrize("speed", [1.5, -0.5, 0.0])
def test_a_twist_can_carry_the_steering_angle_itself(speed):
    settings = CarSettings.parse({"output": "twist_steering"})
    message = drive_message(Command(5.0, speed, 0.3), settings, wheelbase=0.5)
    assert (message.linear.x, message.angular.z) == read_drive_message(message, 0.5, settings.output) == (speed, 0.3)


@pytest.mark.parametrize("speed", [0.0002, -0.00097, 0.001, 0.004])
def test_the_wheels_are_held_during_a_stop_even_by_a_base_that_counts_in_thousandths(speed):
    sent, settings = [], CarSettings.parse({"output": "twist"})
    node = SimpleNamespace(settings=settings, create_publisher=lambda *_: SimpleNamespace(publish=sent.append))
    drive, wheelbase = Drive(node, vehicle := settings.load_vehicle()), vehicle.body.wheelbase
    drive.send(Command(5.0, 0.3))
    for steering in (each / 100 for each in range(-40, 41)):
        drive.send(Command(5.3, speed, steering))
        twist = sent[-1]
        assert 1 <= twist.linear.x / speed <= 0.006 / abs(speed)
        assert math.atan(wheelbase * twist.angular.z / twist.linear.x) == pytest.approx(steering)
        truncated = int(1000 * twist.angular.z) / int(1000 * twist.linear.x)
        assert math.atan(wheelbase * truncated) == pytest.approx(steering, abs=0.055)
    drive.send(Command(6.0, speed, 0.2))
    assert sent[-1].linear.x == speed


@pytest.mark.parametrize(
    ("output", "at_rest"), [("ackermann", True), ("twist_steering", True), ("twist", False), ("twist_stamped", False)]
)
def test_a_car_that_takes_a_yaw_rate_cannot_steer_at_rest(output, at_rest):
    assert CarSettings.parse({"output": output}).load_vehicle().steering.at_rest is at_rest
