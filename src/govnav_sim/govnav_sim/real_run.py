"""A real car's drive, as far as its own sensors show it."""

from __future__ import annotations

from array import array
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import Odometry
from govnav.vehicle import Vehicle
from govnav_sim.plant import TrueState
from govnav_sim.recorder import Recorder
from govnav_sim.run import FORMAT, motion_figures

_LEAST_STEP = 0.015  # s between rows of the trajectory
_CLOCK_JUMP = 1.0  # s


class MeasuredCar:
    """Where the odometry puts the car, on a clock that starts with the first measurement and never goes back."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self.state = TrueState(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.steering = 0.0
        """rad, as last commanded, since nothing measures it."""
        self.epoch: float | None = None
        """The stamp at which this clock began."""
        self._rows = array("d")

    def add(self, odometry: Odometry, frame: Pose) -> bool:
        """Move on to a measurement whose frame lies at `frame`, and return whether it was usable."""
        pose = frame.compose(odometry.pose)
        if not np.isfinite(odometry.stamp + sum(pose) + odometry.speed):
            return False
        if self.epoch is None or odometry.stamp - self.epoch < self.state.t - _CLOCK_JUMP:
            self.epoch = odometry.stamp - self.state.t
        elif odometry.stamp - self.epoch <= self.state.t:
            return False
        self.state = TrueState(odometry.stamp - self.epoch, *pose, self.steering, odometry.speed)
        if not self._rows or self.state.t >= self._rows[-len(self.state)] + _LEAST_STEP:
            self._rows.extend(self.state)
        return True

    def trajectory(self) -> Array:
        """Return rows of (t, x, y, yaw, steering, speed)."""
        rows = np.array(self._rows).reshape(-1, len(self.state))
        rows[:, 3] = np.unwrap(rows[:, 3])
        return rows


@dataclass(frozen=True, eq=False)
class RealRun:
    """A run without a true map. What only a simulator knows is null in its result."""

    name: str
    car: MeasuredCar
    recorder: Recorder
    outcome: str
    text: str
    figures: dict[str, Any]
    world = None
    line = None

    @property
    def vehicle(self) -> Vehicle:
        """The car as its file describes it."""
        return self.car.vehicle

    @cached_property
    def trajectory(self) -> Array:
        """Rows of (t, x, y, yaw, commanded steering, speed) by the odometry."""
        return self.car.trajectory()

    @cached_property
    def result(self) -> dict[str, Any]:
        """The content of result.json. Its goal is where the last plan ended."""
        planned = [each for each in self.recorder.frames if each.plan is not None and len(each.plan.poses)]
        last = planned[-1] if planned else None
        goal = last.anchor.compose(Pose(*last.plan.poses[-1].tolist())) if last and last.plan else None
        return {
            "format": FORMAT,
            "name": self.name,
            "outcome": self.outcome,
            "text": self.text,
            **motion_figures(self.trajectory, self.vehicle.odometry),
            **dict.fromkeys(("least_clearance", "contact_speed", "score", "bound_violations", "map")),
            **self.recorder.interventions.figures(),
            **self.figures,
            "seconds_by_matching": {key.value: round(time, 2) for key, time in self.recorder.matching.items()},
            "start": self.trajectory[0, 1:4].round(3).tolist(),
            "goal": np.round(goal, 3).tolist() if goal and np.isfinite(goal).all() else None,
            "vehicle": self.vehicle.name,
        }
