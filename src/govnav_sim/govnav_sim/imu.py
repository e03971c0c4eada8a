"""The simulated IMU. None of this is shared with the odometer that reads it."""

from __future__ import annotations

import copy
import math

import numpy as np

from govnav.geometry import Array
from govnav.messages import Imu
from govnav.vehicle import Vehicle
from govnav_sim.hazards import Hazards
from govnav_sim.link import Link
from govnav_sim.noise import Errors
from govnav_sim.plant import TrueState

_WANDER = 0.6  # of `imu.heading_error`. The rest is left for the time that the odometer has to bridge.
_WANDER_TIME = 0.1  # s, in which that error can cross its range
_DITHER = 0.01  # of `imu.heading_error`, in each sample
_LEAST_DITHER = 1e-9  # rad. No gyro sends the same rates twice.
_SHORTEST_HOLD, _LONGEST_HOLD = 0.04, 5.0  # s, for which the error keeps its aim
_TABLE = 251


class InertialSensor:
    """Sends the mean rates of each period down its `link`, as a sensor's own filter would.

    It is mounted, biased and late as the vehicle file's `imu` says. Its scale and bias are further off by amounts
    that are drawn once, and its heading wanders within `imu.heading_error`.
    """

    def __init__(self, vehicle: Vehicle, errors: Errors, seed: int) -> None:
        self._gyro = gyro = vehicle.imu
        rng = np.random.default_rng([seed, 8])
        scale, bias = errors.draw(rng, 2).tolist()
        self._scale = 1 + scale * gyro.scale_error / (1 + gyro.scale_error)
        self._bias = gyro.bias + bias * gyro.bias_error
        self._aims = tuple((errors.draw(rng, _TABLE) * _WANDER * gyro.heading_error).tolist())
        self._holds = tuple(np.exp(rng.uniform(math.log(_SHORTEST_HOLD), math.log(_LONGEST_HOLD), _TABLE)).tolist())
        dither = max(_DITHER * gyro.heading_error * (errors is not Errors.NONE), _LEAST_DITHER)
        self._dithers = tuple(rng.uniform(-dither, dither, _TABLE).tolist())
        self.link = Link(max(gyro.latency + gyro.delay - 0.5 / gyro.rate, 0.0), errors, rng)
        self._count = self._aimed = 0
        self._until = self._wander = self._error = 0.0
        self._last: TrueState | None = None
        self._attitude: Array | None = None
        self._rates = (0.0, 0.0, 0.0)

    @property
    def due(self) -> float:
        """The time (s) of its next sample."""
        return self._count / self._gyro.rate

    def fork(self) -> InertialSensor:
        """Return a copy that goes on as this would."""
        twin = copy.copy(self)
        twin.link = copy.deepcopy(self.link)
        return twin

    def measure(self, state: TrueState, hazards: Hazards, attitude: Array | None = None) -> None:
        """Take the state that is due, and on a terrain the body's rotation matrix."""
        tilted, self._attitude = self._attitude, attitude
        gyro, last, self._last, before = self._gyro, self._last, state, self._error
        self._count += 1
        if state.t >= self._until:
            self._aimed = (self._aimed + 1) % _TABLE
            self._until = state.t + self._holds[self._aimed]
        most = 2 * _WANDER * gyro.heading_error / (_WANDER_TIME * gyro.rate)
        self._wander += min(max(self._aims[self._aimed] - self._wander, -most), most)
        self._error = self._wander + self._dithers[self._count % _TABLE]
        fault = hazards.imu_fault(state.t)
        if last is None or fault.silent:
            return
        true = (state.yaw - last.yaw) * gyro.rate
        if not fault.frozen:
            rate = fault.scale * self._scale * true + self._bias + fault.bias + (self._error - before) * gyro.rate
            x, y, z = gyro.axis
            rate /= x * x + y * y + z * z
            self._rates = x * rate, y * rate, z * rate
            if tilted is not None and attitude is not None:
                turn, axis = tilted.T @ attitude, np.array(gyro.axis)
                tilt = np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], 0.0]) * gyro.rate / 2
                x, y, z = (self._rates + tilt - axis * (axis @ tilt) / (axis @ axis)).tolist()
                self._rates = x, y, z
        along = (state.speed - last.speed) * gyro.rate - hazards.pull(state.x, state.yaw)
        acceleration = along, state.speed * true, 9.81 * math.cos(hazards.slope)
        if attitude is not None:
            x, y, z = (acceleration + 9.81 * (attitude[2] - (0, 0, 1))).tolist()
            acceleration = x, y, z
        self.link.send(Imu((last.t + state.t) / 2 + gyro.delay, self._rates, acceleration), state.t)
