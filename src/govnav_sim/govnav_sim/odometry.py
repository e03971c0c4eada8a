"""The simulated car's own odometry. None of this is shared with the odometer that corrects it."""

from __future__ import annotations

import cmath
import copy
import math
from typing import Any

import numpy as np

from govnav.geometry import Pose, wrap
from govnav.messages import Odometry
from govnav.vehicle import Vehicle, Wheels
from govnav_sim.noise import Errors, Noise
from govnav_sim.plant import KinematicPlant, TrueState


class Odometer:
    """Is wrong as the vehicle file's `wheels` says, and by a further amount that is drawn once, within its `drift`.

    The file's noise describes the pose after scan matching. So it is added here only if there is to be no matching.
    """

    def __init__(self, vehicle: Vehicle, errors: Errors = Errors.RANDOM, seed: int = 0) -> None:
        self._vehicle = vehicle
        self._noise = Noise(errors, np.random.default_rng([seed, 1]), 4)
        drift, wheels = vehicle.drift, vehicle.wheels
        self._follows_command = wheels.delay + wheels.lag > 0
        bounds = np.array([drift.distance, drift.sideways, drift.skid, drift.heading, drift.turn, drift.gyro])
        self.is_ideal = not bounds.any() and wheels == Wheels.model_validate({})
        """Whether the file states neither drift nor a known error, so that the odometry's frame stays the map's."""
        if self._follows_command:
            # There is no gyro, and the errors of the servo's delay and lag take up the rest of the heading's bounds.
            bounds[3:] *= (0.7, 0.7, 0.0)
        self._residual = tuple((bounds * errors.draw(np.random.default_rng([seed, 3]), len(bounds))).tolist())
        self._last: TrueState | None = None
        self._place, self._yaw, self._spun = 0j, 0.0, 0.0
        self.noise = Pose(0.0, 0.0, 0.0)
        """What was added to each part of the last pose, and will not last."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Odometer:
        twin = copy.copy(self)
        twin._noise = copy.deepcopy(self._noise)
        return twin

    def measure(self, state: TrueState, plant: KinematicPlant | None = None) -> Odometry:
        """Return the measurement of the next state. Without its `plant`, a heading from the command is not early."""
        bounds = self._vehicle.odometry
        x, y, yaw, speed = self._noise.sample(state.t).tolist()
        if not bounds.scan_matching:
            self.noise = Pose(x * bounds.position_error, y * bounds.position_error, yaw * bounds.heading_error)
        if self.is_ideal or self._last is None:
            self._place, self._yaw = complex(state.x, state.y), state.yaw
        else:
            self._reckon(self._last, state, plant)
        self._last, noise = state, self.noise
        pose = Pose(self._place.real + noise.x, self._place.imag + noise.y, wrap(self._yaw + noise.yaw))
        seen = (state.speed + (plant.spin if plant else 0.0)) / max(
            1 + self._residual[0], 0.1
        ) + speed * bounds.speed_error
        return Odometry(state.t, pose, seen / self._vehicle.wheels.scale)

    def skip_to(self, pose: Pose) -> None:
        """Note that a standing car was put down at this pose, which its wheels do not show."""
        self._last = self._last and self._last._replace(**pose._asdict())

    def _reckon(self, before: TrueState, state: TrueState, plant: KinematicPlant | None) -> None:
        wheels, wheelbase = self._vehicle.wheels, self._vehicle.body.wheelbase
        distance, sideways, skid, heading, turning, gyro = self._residual
        elapsed, turn, speed = state.t - before.t, state.yaw - before.yaw, (state.speed + before.speed) / 2
        step = complex(state.x - before.x, state.y - before.y) * cmath.exp(-1j * (before.yaw + turn / 2))
        if plant is not None:
            step, self._spun = step + plant.spun - self._spun, plant.spun

        # What will be left once the known errors are cancelled. Its bounds are per metre and radian as measured.
        ahead = step.real / max(1 + distance, 0.1)
        turn = (turn + heading * ahead + gyro * elapsed) / max(1 + turning, 0.1)
        aside = step.imag + sideways * ahead + skid * turn

        aside += wheels.slip * speed * abs(speed) * turn
        turn = turn * (1 + wheels.understeer * speed**2 / wheelbase) - wheels.curvature_bias * ahead
        if self._follows_command and plant is not None:
            commanded = plant.steering_target(state.t - elapsed / 2 + wheels.delay)
            early = (math.tan(commanded) - math.tan((before.steering + state.steering) / 2)) / wheelbase
            turn += step.real * early / max(1 + turning, 0.1)
        turn = turn / wheels.turn_scale + wheels.gyro_bias * elapsed
        self._place += complex(ahead, aside) / wheels.scale * cmath.exp(1j * (self._yaw + turn / 2))
        self._yaw += turn
