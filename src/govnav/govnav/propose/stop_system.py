"""The steered stop as a problem for `sdp_bank`, and the schedules that a governor has in hand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from govnav.certify.car import Sensors
from govnav.errors import InputError
from govnav.geometry import Array
from govnav.perception.drift import wheel_rates
from govnav.propose.schedule import Schedules, choose, lyapunov_schedules
from govnav.propose.solver import Solver
from govnav.propose.trials import Trials
from govnav.vehicle import Vehicle


class StopBank(NamedTuple):
    """The `schedules` that `system.verify` has passed."""

    system: StopSystem
    schedules: Schedules


@dataclass(frozen=True)
class StopSystem:
    """A vehicle's steered stop, with its heading from the `gyro` or else from the wheels."""

    vehicle: Vehicle
    gyro: bool

    @cached_property
    def sensors(self) -> Sensors:
        """How wrong its measurements may be."""
        return Sensors.of(self.vehicle, wheel_rates(self.vehicle, self.vehicle.odometry.scan_matching), self.gyro)

    @cached_property
    def start(self) -> Schedules:
        """The schedules that need no solver."""
        return lyapunov_schedules(self.vehicle, self.sensors, _is_measured(self.vehicle, self.gyro))

    @property
    def is_steered(self) -> bool:
        """Whether any stop is steered. A blind stop's funnel is next to exact, so there is nothing to solve for."""
        return self.start.threshold < math.inf

    @cached_property
    def trials(self) -> Trials:
        """The stops that an answer is judged by."""
        if not self.is_steered:
            raise InputError("every stop of this vehicle is blind, so it has no schedule to solve for")
        return Trials(self.vehicle, self.sensors, self.start)

    @property
    def key(self) -> str:
        """All that the answer depends on. The start's funnels stand for the drive, and for the certifier's version."""
        return repr((self.trials.car, self.sensors, self.vehicle.top_speed, self.trials.start.round(6).tolist()))

    def solve(self) -> tuple[dict[str, Array], bool]:
        """Return the `gains` and `weights`, which takes seconds, and whether the SDP had its part in them."""
        solver = Solver(self.trials)
        solver.search_design()
        solver.search_gains()
        is_complete = solver.solve_weights()
        return {"gains": solver.schedule.gains, "weights": solver.schedule.weights}, is_complete

    def verify(self, arrays: dict[str, Array]) -> StopBank:
        """Return the bank of these `gains` and `weights`, or raise `InputError` if they are worse than the start's.

        This guards the car's speed. Its safety does not depend on a schedule. It takes about 0.2 s.
        """
        trials, (blind, steered, threshold) = self.trials, self.start
        gains, weights = (np.array(arrays[name], dtype=np.float64, order="C") for name in ("gains", "weights"))
        for name, given, wanted in (("gains", gains, steered.gains), ("weights", weights, steered.weights)):
            if given.shape != wanted.shape:
                raise InputError(f"the schedule's {name} have the shape {given.shape}, and not {wanted.shape}")
            if not np.isfinite(given).all():
                raise InputError(f"the schedule's {name} are not all finite")
        solved = steered._replace(gains=gains, weights=weights)
        if not trials.is_no_wider(trials.shares(solved)):
            raise InputError("the schedule's funnels are wider than Lyapunov's")
        threshold = min(threshold, choose(self.vehicle, self.sensors, blind, solved).threshold)
        return StopBank(self, Schedules(blind, solved, threshold))


class ScheduleBook:
    """The schedules for each source of the heading, all made beforehand, so that a tick only looks them up.

    `systems` holds the stop on the source that the car ordinarily has, if that stop is ever steered.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        usual = StopSystem(vehicle, vehicle.imu.rate > 0)
        self.systems = (usual,) if usual.is_steered else ()
        self._vehicle, self._blind = vehicle, Schedules(usual.start.blind, usual.start.blind, math.inf)
        self._schedules = {
            key: lyapunov_schedules(vehicle, *key)
            for rates in (wheel_rates(vehicle), wheel_rates(vehicle, corrected=False))
            for gyro in {False, usual.gyro}
            for key in [(Sensors.of(vehicle, rates, gyro), _is_measured(vehicle, gyro))]
        }

    def of(self, sensors: Sensors, gyro: bool) -> Schedules:
        """Return the best schedules for these sensors. With a gyro that the vehicle file lacks, stops are blind."""
        return self._schedules.get((sensors, _is_measured(self._vehicle, gyro)), self._blind)

    def adopt(self, index: int, bank: object) -> None:
        """Take the bank for `systems[index]`, or raise `InputError` if it is for another system."""
        if not (isinstance(bank, StopBank) and (index, bank.system) in enumerate(self.systems)):
            raise InputError("the bank is not for the governor's system")
        self._schedules[bank.system.sensors, True] = bank.schedules


def _is_measured(vehicle: Vehicle, gyro: bool) -> bool:
    return gyro or not vehicle.wheels.is_commanded
