"""A simulated car whose messages a test can drop, delay, reorder and falsify."""

import itertools
from dataclasses import replace

import rclpy
from nav_msgs.msg import Path
from rclpy.signals import SignalHandlerOptions

from govnav_ros.inbox import Inbox, reliable
from govnav_sim.ros.car import ORIGIN, RosCar, transform


def dropped():
    return lambda: None


def late(seconds):
    return lambda: seconds


def shuffled(seconds):
    """Every other message is overtaken by the ones that follow it within this time."""
    return itertools.cycle([seconds, 0.0]).__next__


class FaultyCar(RosCar):
    """Its lidar's mounting is on /tf, so it depends on that topic. It also passes `made_plan` on to `plan`."""

    def __init__(self, node, *arguments):
        super().__init__(node, *arguments)
        # Plans get a DDS participant of their own, as the planner's have. Once a subscriber has been killed, the
        # scans' participant may deliver no message of their size through Fast DDS's shared memory.
        context, domain = rclpy.Context(), node.context.get_domain_id()
        rclpy.init(args=[], context=context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        self._relay = rclpy.create_node("relay", context=context, enable_rosout=False, start_parameter_services=False)
        self.plans = self._relay.create_publisher(Path, "plan", reliable(1))
        self._made_plans = Inbox(node, Path, "made_plan", reliable(5), raw=True)
        self._queue = []
        self.odom_in_map = ORIGIN
        """Where the odometry's frame truly is."""
        self.localized = ORIGIN
        """Where the localization says it is."""
        self.mend()

    def close(self):
        self._relay.destroy_node()
        rclpy.shutdown(context=self._relay.context)

    def mend(self):
        self.delays = {}
        """For a publisher, a function that gives each message's delay, or None to lose it."""
        self.speed_sign = 1
        self.clock_paused = False

    def advance(self, until):
        if self.clock_paused:
            self.epoch = self.time - until
        measured = super().advance(until)
        for data in self._made_plans:
            self.send(self.plans, data)
        for entry in [entry for entry in self._queue if entry[0] <= until]:
            self._queue.remove(entry)
            entry[1].publish(entry[2])
        return measured

    def send(self, publisher, message):
        delay = self.delays[publisher]() if publisher in self.delays else 0.0
        if delay == 0:
            publisher.publish(message)
        elif delay is not None:
            self._queue.append((self.simulator.state.t + delay, publisher, message))

    def odometry_message(self, odometry):
        pose = self.odom_in_map.inverse().compose(odometry.pose)
        return super().odometry_message(replace(odometry, pose=pose, speed=self.speed_sign * odometry.speed))

    def transforms(self, odometry):
        (mount,) = super().static_transforms()
        localization = transform("map", "odom", self.localized, odometry.stamp + self.epoch)
        mount.header.stamp = localization.header.stamp
        return [localization, mount]

    def static_transforms(self):
        return []
