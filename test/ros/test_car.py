import math

import pytest

from govnav.messages import Command
from govnav_ros.car import drive_message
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


@pytest.mark.parametrize(("output", "at_rest"), [("ackermann", True), ("twist", False), ("twist_stamped", False)])
def test_a_car_that_takes_twists_cannot_steer_at_rest(output, at_rest):
    assert CarSettings.parse({"output": output}).load_vehicle().steering.at_rest is at_rest
