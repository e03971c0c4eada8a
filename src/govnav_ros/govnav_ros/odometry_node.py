"""The odometer's node: scans, the IMU and the car's odometry in, corrected odometry out."""

from __future__ import annotations

from govnav.messages import Matching
from govnav.stack import build_odometer
from govnav_ros.channel import COMMANDS, ODOMETER, subscribe
from govnav_ros.correction import CONDITIONS, REPORT_PERIOD, Correction
from govnav_ros.node import StackNode
from govnav_ros.priority import Priority
from govnav_ros.process import run
from govnav_ros.settings import CarSettings


class OdometryNode(StackNode[CarSettings]):
    """Answers each message of the car's odometry at once. Deactivated, it falls silent, which stops the car."""

    priority = Priority.SENSORS
    service_period = 0.4

    def __init__(self) -> None:
        super().__init__(ODOMETER, CarSettings)

    def configure(self) -> None:
        vehicle = self.settings.load_vehicle()
        if not vehicle.has_odometer:
            self.health.report("matching", CONDITIONS[Matching.OFF])
            return
        self._odometer = odometer = build_odometer(vehicle)
        self._correction = Correction(self, vehicle, odometer, odometer.on_odometry)
        if vehicle.odometry.scan_matching:
            rate = vehicle.odometry.rate
            self._correction.sensors.look(vehicle, odometer.on_scan, odometer.on_cloud, rate, first_only=True)
        commanded = vehicle.wheels.is_commanded
        self._commands = subscribe(self, COMMANDS, 50) if commanded else ()
        self._correction.sensors.notify(self._step)
        self.create_tick(REPORT_PERIOD, self._correction.report)

    def _step(self) -> None:
        for sent in self._commands:
            self._odometer.on_command(sent)
        self._correction.read(self.now())


def main() -> None:
    """Run the node."""
    run(OdometryNode)


if __name__ == "__main__":
    main()
