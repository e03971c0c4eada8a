"""The emergency stop and the speed limit, as nodes that come and go see them."""

import math
import time

import pytest
import rclpy
from nav2_msgs.msg import SpeedLimit
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Bool

from govnav.errors import InputError
from govnav_ros import latch
from govnav_ros.inbox import best_effort, latched, reliable
from govnav_ros.latch import EmergencyStop, speed_limit
from ros.rig import free_domain


@pytest.fixture(scope="module")
def node():
    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=free_domain(), signal_handler_options=SignalHandlerOptions.NO)
    yield rclpy.create_node("listener", context=context, enable_rosout=False, start_parameter_services=False)
    rclpy.shutdown(context=context)


@pytest.fixture(autouse=True)
def _fresh(node, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    publishers = set(node.publishers)
    yield
    end(node)
    for publisher in set(node.publishers) - publishers:
        node.destroy_publisher(publisher)


def end(node):
    latch._DISK.submit(int).result()
    for subscription in list(node.subscriptions):
        node.destroy_subscription(subscription)


def restarted(node, make=EmergencyStop):
    end(node)
    return make(node)


def wait(done):
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def say(node, message, qos):
    publisher = node.create_publisher(type(message), "emergency_stop" if type(message) is Bool else "speed_limit", qos)
    publisher.publish(message)
    return publisher


def hear(held, index):
    """Read until a message has come through one of the three subscriptions."""
    wait(lambda: held.read() is not None and held._inboxes[index].came)
    held._inboxes[index].came = 0.0
    return held.read()


@pytest.mark.parametrize("qos", [best_effort(1), reliable(1)], ids=["best effort", "reliable"])
def test_a_stop_that_was_sent_once_holds_until_it_is_released(node, qos):
    stop = EmergencyStop(node)
    assert not stop.is_on()
    say(node, Bool(data=True), qos)
    wait(stop.is_on)
    assert restarted(node).is_on()
    stop = restarted(node)
    assert stop.is_on()
    say(node, Bool(data=False), qos)
    wait(lambda: not stop.is_on())
    assert not restarted(node).is_on()


def test_a_latched_release_counts_only_if_it_is_later_than_the_stop(node):
    stop = EmergencyStop(node)
    button = say(node, Bool(data=False), latched())
    hear(stop, 2)
    say(node, Bool(data=True), reliable(1))
    wait(stop.is_on)
    assert hear(restarted(node), 2) == 0
    end(node)
    button.publish(Bool(data=False))
    assert hear(restarted(node), 2) == math.inf


def test_a_speed_limit_holds_whether_it_is_latched_or_sent_once(node):
    def make(node):
        return speed_limit(node, 4.0)

    say(node, SpeedLimit(speed_limit=1.5), latched())
    assert hear(limit := make(node), 2) == 1.5
    say(node, SpeedLimit(percentage=True, speed_limit=10.0), reliable(1))
    assert hear(limit, 1) == 0.4
    assert hear(limit := restarted(node, make), 2) == 0.4
    for value, allowed in ((-1.0, 0.4), (math.nan, 0.4), (0.0, math.inf)):
        say(node, SpeedLimit(speed_limit=value), reliable(1))
        assert hear(limit, 1) == allowed


@pytest.mark.parametrize("content", ["", "nan 0", "inf"])
def test_a_damaged_file_holds_the_car(node, content):
    EmergencyStop(node)._path.write_text(content)
    assert restarted(node).is_on()


def test_a_node_that_could_not_keep_the_stop_does_not_start(node, tmp_path):
    (tmp_path / "govnav").touch()
    with pytest.raises(InputError, match="set ROS_HOME"):
        EmergencyStop(node)
