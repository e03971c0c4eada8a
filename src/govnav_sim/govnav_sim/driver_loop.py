"""Another driver in the simulated car, with or without the guard."""

from __future__ import annotations

import math
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Cloud, Command, GovernorState, Imu, Law, Odometry, Scan
from govnav.reasons import Reason
from govnav.stack import build_guard, build_odometer
from govnav_sim.base_loop import BaseLoop, give_banks
from govnav_sim.case import Case, Outcome
from govnav_sim.drivers import Driver, DriverError, Observation, Timed, ask, flatten
from govnav_sim.interventions import InterventionLog
from govnav_sim.options import Guarding, Options
from govnav_sim.recorder import Recorder
from govnav_sim.simulator import Simulator
from govnav_sim.tick import Observer, Tick

if TYPE_CHECKING:
    from govnav.guard import Guard

DRIVE_TIME = 30.0
"""s for which a driver drives, unless the case has a time limit."""


@dataclass(frozen=True)
class DriverStack:
    """A driver, its name, and its guard if it has one. Each is used for one run."""

    name: str
    driver: Driver
    guarding: Guarding
    guard: Guard | None


def build_driver_stack(options: Options, name: str, driver: Driver, guarding: Guarding = Guarding.STEER) -> DriverStack:
    """Return the driver behind a guard that has its certificates in hand."""
    if guarding is Guarding.OFF:
        return DriverStack(name, driver, guarding, None)
    if options.law is not Law.PATH:
        raise InputError(f"the guard works with the path law, and not with the {options.law.value} law")
    guard = build_guard(options.vehicle, steer=guarding is Guarding.STEER)
    give_banks(guard.governor, options)
    return DriverStack(name, driver, guarding, guard)


class DriverLoop(BaseLoop):
    """The driver is asked at every tick from the first scan on. Once time is up, or it fails, zero speed is sent.

    A driver that is also an `Observer` is shown the truth.
    Without a guard there are no certificates, so the observers see nothing.
    """

    def __init__(
        self,
        simulator: Simulator,
        stack: DriverStack,
        options: Options,
        recorder: Recorder | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        watching: list[Observer] = [stack.driver] if isinstance(stack.driver, Observer) else []
        super().__init__(simulator, options, recorder, [*observers, *watching])
        self.stack, self._guard = stack, stack.guard
        self._odometer = stack.guard.odometer if stack.guard else build_odometer(options.vehicle)
        self._front = stack.guard or self._odometer
        self._scan: Scan | None = None
        self._cloud: Cloud | None = None
        self._shown = next((index for index, each in enumerate(options.vehicle.lidars) if not each.is_3d), 0)
        """The lidar whose scans the driver gets."""
        self._odometry: Odometry | None = None
        self._given: list[Odometry] = []
        self._steering = self._ticks = self._due = 0.0
        """The driver's last steering, and when it is next asked and the guard's next tick is due, both in ticks."""
        self._is_driven, self._is_masked = True, False
        self._error: DriverError | None = None
        self._log = InterventionLog(options.vehicle)

    def inform(self, case: Case) -> None:
        """Give the guard the case's masks."""
        self._is_masked = bool(case.masks)
        if self._guard and case.masks:
            self._guard.governor.set_masks(case.masks)
        super().inform(case)

    def tick(self) -> GovernorState:
        """Run the next tick, and return the guard's state."""
        simulator, guard, rate = self.simulator, self._guard, self._options.vehicle.timing.rate
        self._given += self._sense(now := self._ticks / rate)
        asked = self._ask(now)
        if guard is None:
            self._ticks += asked.ticks
            simulator.command(command := Command(now, asked.speed, asked.steering))
            self._odometer.on_command(command)
            self.state, self._given = GovernorState(now, Reason.NO_PLAN, simulator.state.pose), []
            if self._recorder:
                self._recorder.on_frame(self.state, None)
            return self.state
        command = guard.step(now, asked.speed, asked.steering, now - asked.age)
        self.state = guard.decision.state
        if command.stamp == now:  # Else it came too early to be taken, and the next tick stays due.
            simulator.command(command)
            self._log.add(now, self.state.intervention, self.frame)
            parts = guard.controller, guard.governor, command, guard.controller_state, guard.decision, guard.odometer
            lasts = (self._ticks + 1 - self._due) / rate
            self._show(Tick(now, simulator, *parts, self.frame, self._given), lasts)
            self._due, self._given = self._ticks + 1, []
        self._ticks = min(self._ticks + asked.ticks, self._due)
        return self.state

    def drive(self, case: Case) -> tuple[Outcome, str]:
        """Let the driver drive for the case's time, and then stop the car."""
        simulator, limit = self.simulator, case.time_limit or DRIVE_TIME
        while self._is_driven and not simulator.contact and simulator.state.t < limit:
            self.tick()
        self._is_driven = False
        if wrong := self._come_to_rest():
            return wrong
        if self._error:
            return Outcome.FAULT, str(self._error)
        return Outcome.DRIVEN, f"{self.stack.name} drove for {limit:g} s, and touched nothing"

    def record_last(self) -> None:
        """Record the moment at which the run ended."""
        if self._recorder and self.state:
            self._recorder.on_frame(self.state, self._guard.governor.view() if self._guard else None, last=True)

    def figures(self) -> dict[str, Any]:
        """Return the findings, for result.json."""
        figures = super().figures() | self._log.figures()
        figures |= {"driver": self.stack.name, "guard": self.stack.guarding.value}
        if error := self._error:
            figures["driver_error"] = str(error)
            if error.__cause__:
                figures["traceback"] = "".join(traceback.format_exception(error.__cause__))
        return figures

    def _ask(self, now: float) -> Timed:
        if self._is_driven and self._scan and (odometry := self._odometry):
            scan = replace(self._scan, ranges=self._scan.ranges.copy())  # A driver may well clean it in place.
            frame = self.anchor.inverse() if self.localizing else self.frame
            seen = Observation(
                now, scan, odometry.speed, frame.compose(odometry.pose), self._options.vehicle, self._cloud
            )
            try:
                asked = ask(self.stack.driver, seen)
                if math.isfinite(asked.speed) and math.isfinite(asked.steering):
                    self._steering = asked.steering
                elif self._guard is None:
                    raise DriverError(f"at {now:.2f} s the driver returned {asked[:2]}, which is not finite")
                return asked
            except DriverError as error:
                self._error, self._is_driven = error, False
        return Timed(0.0, self._steering)

    def _on_scan(self, scan: Scan) -> None:
        self._front.on_scan(scan)
        if scan.lidar == self._shown:
            self._scan = scan

    def _on_cloud(self, cloud: Cloud) -> None:
        self._front.on_cloud(cloud)
        self._cloud = replace(cloud, points=cloud.points.copy(), times=cloud.times.copy())
        if cloud.lidar == self._shown:
            self._scan = flatten(cloud, self._options.vehicle)

    def _on_imu(self, imu: Imu) -> None:
        self._front.on_imu(imu)

    def _on_odometry(self, odometry: Odometry) -> Odometry:
        self._odometry = self._front.on_odometry(odometry)
        return self._odometry

    def _on_lost(self, cause: str | None) -> None:
        if self._guard and self._is_masked:
            self._guard.governor.place_masks(None if cause else self.anchor)

    def _on_anchor(self, anchor: Pose) -> None:
        if self._guard and self._is_masked:
            self._guard.governor.place_masks(anchor)
