"""The odometer, the governor and the controller as one part, between another driver and the car."""

from __future__ import annotations

import math
from dataclasses import replace

from govnav.certify.state import INSTANT
from govnav.control.controller import PathController
from govnav.control.model import DENSEST
from govnav.errors import InputError
from govnav.governor import PathGovernor
from govnav.messages import Cloud, Command, ControllerState, Decision, DriverCommand, Imu, Intervention, Odometry, Scan
from govnav.perception.odometer import odometer_for
from govnav.vehicle import Vehicle

ROUNDOFF = 1e-9


class Guard:
    """Passes on each command from which the car can still stop, and changes the others as little as will do.

    Its `governor` takes masks, a speed limit and the emergency stop, and shows the certificate. After each step,
    `decision` is the governor's, and `controller_state` the controller's.
    """

    decision: Decision
    controller_state: ControllerState

    def __init__(self, vehicle: Vehicle, steer: bool, timeout: float) -> None:
        if not 0 < timeout < math.inf:
            raise InputError(f"a command's timeout must be a positive number of seconds, not {timeout}")
        self.odometer, self.governor = odometer_for(vehicle), PathGovernor(vehicle, lockstep=True)
        period = 1 / vehicle.timing.rate
        self._due = period - min(max(vehicle.timing.delay_error / 2, 1e-6), period / 4)
        """s after a tick from which a step counts as the next."""
        # A command that is held back for the slower actuator leaves a whole number of ticks later.
        self._spacing = math.inf if round(vehicle.timing.motor_lead / period) else period / (DENSEST - 1) - 1e-6
        """s between steps that come early."""
        self._command, self._early = Command(-math.inf), -math.inf
        self.controller, self._steer, self._timeout = PathController(vehicle), steer, timeout

    @property
    def intervention(self) -> Intervention | None:
        """What the last step changed, and why."""
        return self.decision.state.intervention

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""
        self.odometer.on_scan(scan)
        self.governor.on_scan(scan)

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud."""
        self.odometer.on_cloud(cloud)
        self.governor.on_cloud(cloud)

    def on_imu(self, imu: Imu) -> None:
        """Take a sample of the IMU."""
        self.odometer.on_imu(imu)

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Take the car's own odometry, and return it as corrected. All that the guard reports is in that frame."""
        odometry = self.odometer.on_odometry(odometry)
        self.governor.on_odometry(odometry)
        self.controller.on_odometry(odometry)
        return odometry

    def step(self, now: float, speed: float, steering: float, stamp: float | None = None) -> Command:
        """Return what to send to the car, for the driver's newest command. That dates from `stamp`, or from `now`.

        Call this at `timing.rate`. It may also be called sooner, for a new command. If that can be certified, the ticks
        count from then on. If not, the last command is returned, with its own stamp, and the next tick stays due.
        """
        early = 0 <= now - self._command.stamp < self._due
        if early and (
            now - self._command.stamp < INSTANT or self._spacing == math.inf or 0 <= now - self._early < self._spacing
        ):
            return self._command
        asked = DriverCommand(now if stamp is None else stamp, float(speed), float(steering))
        self.governor.on_driver(asked, self._steer, self._timeout)
        decision = self.governor.step(now)
        reference = decision.reference
        if early and not (reference and (reference.brake or reference.basis > self.controller_state.reference_basis)):
            return self._command
        if reference:
            self.controller.on_reference(reference)
        command, self.controller_state = self.controller.step(now)
        # A command that passes has been through the model and back, which must not leave its rounding on it.
        if abs(command.speed - asked.speed) < ROUNDOFF:
            command = replace(command, speed=asked.speed)
        if abs(command.steering - asked.steering) < ROUNDOFF:
            command = replace(command, steering=asked.steering)
        self.odometer.on_command(command)
        self.decision = self.governor.settle(decision, self.controller_state)
        self._command, self._early = command, now if early else self._early
        return command
