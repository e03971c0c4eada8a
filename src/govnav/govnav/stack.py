"""The odometer, planner, governor and controller for a vehicle and a law."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

from govnav.messages import Cloud, Command, ControllerState, Decision, Imu, Law, Odometry, Plan, Reference, Scan, View
from govnav.vehicle import Vehicle
from govnav.vehicle.coverage import leading_direction
from govnav.vehicle.timing import COMMAND_TIMEOUT

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from govnav.bounds import LinearSystem
    from govnav.geometry import Array, Pose
    from govnav.guard import Guard
    from govnav.perception.gyro import GyroFault
    from govnav.perception.masks import Masks
    from govnav.planning.base_planner import BasePlanner
    from govnav.propose.stop_system import StopSystem
    from govnav.reasons import Reason


class Odometer(Protocol):
    """Corrects the car's odometry by matching scans, and is the only part that reads the IMU."""

    @property
    def gyro_fault(self) -> GyroFault | None:
        """Why the vehicle's IMU is not in use, if it has one."""

    def on_imu(self, imu: Imu) -> None:
        """Take a sample of the IMU."""

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud."""

    def on_command(self, command: Command) -> None:
        """Take a command that was sent to the car. A heading that is computed from commands hides them at rest."""

    def on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the corrected measurement, with the same stamp, in a continuous frame that starts as the given one."""


class Controller(Protocol):
    """Drives the car to the last reference it was given, and stops there."""

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""

    def on_reference(self, reference: Reference) -> None:
        """Take a reference, which is in force from the next step."""

    def step(self, now: float) -> tuple[Command, ControllerState]:
        """Return this tick's command, and the state from which the next tick starts."""


class Governor(Protocol):
    """Moves the reference along the plan as far as it can certify."""

    @property
    def systems(self) -> tuple[LinearSystem | StopSystem, ...]:
        """The error systems whose bounds a solver can narrow."""

    def on_bank(self, index: int, bank: Any) -> None:
        """Use what `sdp_bank` gives for `systems[index]`, instead of the Lyapunov bounds that it starts with."""

    def on_odometry(self, odometry: Odometry) -> None:
        """Take a measurement."""

    def on_scan(self, scan: Scan) -> None:
        """Take a scan."""

    def on_cloud(self, cloud: Cloud) -> None:
        """Take a cloud."""

    def on_plan(self, plan: Plan) -> None:
        """Take a plan, which is followed only if it can be certified."""

    def on_controller(self, state: ControllerState) -> None:
        """Take the controller's state."""

    def set_speed_limit(self, speed: float | None) -> None:
        """Drive no faster than this (m/s). None lifts the limit."""

    def set_masks(self, masks: Masks) -> None:
        """Keep out of these keep-outs, and within these speed limits."""

    def place_masks(self, anchor: Pose | None) -> None:
        """Say where the masks' frame lies in the odometry's. None holds the car until that is known."""

    def set_emergency_stop(self, on: bool) -> None:
        """Brake and hold the car, or release it."""

    def step(self, now: float) -> Decision:
        """Certify the next reference."""

    def is_free(self, points: Array) -> NDArray[np.bool_]:
        """Return which rows of (x, y) are proved free now. The car's own footprint is."""

    def returns(self) -> Array:
        """Return the hits of the newest scan that was used, as rows of (x, y)."""

    def hazards(self) -> dict[Reason, Array]:
        """Return where 3D sensors find the way `too_high`, `too_low` or with `no_ground`, as rows of (x, y)."""

    def movers(self) -> Array:
        """Return what is seen to move, as rows of (x, y, velocity along x and y, radius)."""

    def view(self) -> View | None:
        """Return the certificate in force, if there is one."""


# Each node is a process that needs one of the parts, so each is imported only when it is built.


def build_odometer(vehicle: Vehicle) -> Odometer:
    """Return the odometer, which passes odometry through if the vehicle file asks for no scan matching."""
    from govnav.perception.odometer import odometer_for

    return odometer_for(vehicle)


def build_planner(vehicle: Vehicle, law: Law = Law.PATH) -> BasePlanner:
    """Return a planner whose plans suit the law."""
    if law is Law.CARTESIAN:
        from govnav.cartesian import CartesianPlanner

        return CartesianPlanner(vehicle)
    if leading_direction(vehicle) < 0:
        from govnav.planning.backwards import BackwardsPlanner

        return BackwardsPlanner(vehicle)
    from govnav.planning import Planner

    return Planner(vehicle)


def build_governor(vehicle: Vehicle, law: Law = Law.PATH, guarding: bool = True) -> Governor:
    """Return the law's governor. Without `guarding` it starts sooner, and compiles if another driver takes the car."""
    if law is Law.CARTESIAN:
        from govnav.cartesian import CartesianGovernor

        return CartesianGovernor(vehicle)
    from govnav.governor import PathGovernor

    return PathGovernor(vehicle, guarding=guarding)


def build_controller(vehicle: Vehicle, law: Law = Law.PATH) -> Controller:
    """Return the law's controller."""
    if law is Law.CARTESIAN:
        from govnav.cartesian import CartesianController

        return CartesianController(vehicle)
    from govnav.control.controller import PathController

    return PathController(vehicle)


def build_guard(vehicle: Vehicle, steer: bool = True, timeout: float = COMMAND_TIMEOUT) -> Guard:
    """Return a guard for another driver. Unless it may `steer` it only brakes. A command lasts for `timeout` (s)."""
    from govnav.guard import Guard

    return Guard(vehicle, steer, timeout)
