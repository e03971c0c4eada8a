"""A drive as the simulator's node sees it, for the run's folder."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rclpy.node import Node

from govnav.messages import Odometry, Scan, View
from govnav_ros.channel import CORRECTED
from govnav_ros.inbox import Inbox, best_effort
from govnav_sim.containment import slack
from govnav_sim.link import Measurement
from govnav_sim.ros.car import RosCar
from govnav_sim.ros.listener import Listener


class DriveRecord(Listener):
    """Also checks the true body against each zone that arrives in time.

    A zone is good until a later reference reaches the wheels, which takes a tick and the car's delay at least.
    """

    def __init__(self, node: Node, car: RosCar) -> None:
        super().__init__(node, car.simulator)
        self._car = car
        self._corrected = Inbox(node, CORRECTED.kind, CORRECTED.topic, best_effort(10), read=CORRECTED.read)
        self._is_corrected = False
        self.restart()

    def restart(self) -> None:
        """Begin with the car's present simulator."""
        self.watch(self._car.simulator)
        self._checks = self._violations = 0
        self._used = 0.0

    def on_measured(self, measured: list[Measurement]) -> None:
        """Take what the sensors have sent, and the odometry that the nodes make of it."""
        for odometry, *_ in self._corrected:
            odometry = replace(odometry, stamp=odometry.stamp - self._car.epoch)
            self.recorder.on_odometry(odometry, self._car.simulator.frame_of(odometry))
            self._is_corrected = True
        for each in measured:
            if isinstance(each, Scan):
                self.recorder.on_scan(each)
            elif isinstance(each, Odometry) and not self._is_corrected:
                self.recorder.on_odometry(each, self._car.simulator.frame_of(each))

    def on_zone(self, view: View, stamp: float) -> None:
        simulator = self._car.simulator
        timing = simulator.vehicle.timing
        if 0 <= self._car.time - stamp <= 1 / timing.rate + timing.delay - timing.delay_error:
            pose = self.recorder.anchor.inverse().compose(simulator.state.pose)
            spare = slack(view.zone, simulator.vehicle.body, pose, view.bound)
            self._checks += 1
            self._violations += spare < 0
            self._used = max(self._used, 1 - spare / view.bound if view.bound > 0 else 0.0)

    def figures(self) -> dict[str, Any]:
        checked = {"bound_violations": self._violations, "bound_used": round(self._used, 4)}
        return checked | {"zones_checked": self._checks} | super().figures()
