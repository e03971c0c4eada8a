"""The odometer, the governor and the controller as one part, between another driver and the car."""

from __future__ import annotations

from govnav.control.controller import PathController
from govnav.governor import PathGovernor
from govnav.messages import Command, ControllerState, Decision, DriverCommand, Imu, Intervention, Odometry, Scan
from govnav.stack import build_odometer
from govnav.vehicle import Vehicle


class Guard:
    """Passes on each command from which the car can still stop, and changes the others as little as will do.

    Its `governor` takes masks, a speed limit and the emergency stop, and shows the certificate. After each step,
    `decision` is the governor's, and `controller_state` the controller's.
    """

    decision: Decision
    controller_state: ControllerState

    def __init__(self, vehicle: Vehicle, steer: bool, timeout: float) -> None:
        self.odometer, self.governor = build_odometer(vehicle), PathGovernor(vehicle)
        self._controller, self._steer, self._timeout = PathController(vehicle), steer, timeout

    @property
    def intervention(self) -> Intervention | None:
        """What the last step changed, and why."""
        return self.decision.state.intervention

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self.odometer.on_scan(scan)
        self.governor.on_scan(scan)

    def on_imu(self, imu: Imu) -> None:
        """Take a sample of the IMU."""
        self.odometer.on_imu(imu)

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Take the car's own odometry, and return it as corrected. All that the guard reports is in that frame."""
        odometry = self.odometer.on_odometry(odometry)
        self.governor.on_odometry(odometry)
        self._controller.on_odometry(odometry)
        return odometry

    def step(self, now: float, speed: float, steering: float, stamp: float | None = None) -> Command:
        """Return what to send to the car, for the driver's newest command. That dates from `stamp`, or from `now`.

        Call this at `timing.rate`. It may also be called sooner, for a new command; the ticks then count from there.
        """
        self.governor.on_driver(
            DriverCommand(now if stamp is None else stamp, speed, steering), self._steer, self._timeout
        )
        self.decision = self.governor.step(now)
        if self.decision.reference:
            self._controller.on_reference(self.decision.reference)
        command, self.controller_state = self._controller.step(now)
        self.odometer.on_command(command)
        self.governor.on_controller(self.controller_state)
        return command
