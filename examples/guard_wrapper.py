"""A Gymnasium wrapper that puts govnav's guard between a policy and a car, so that it can learn without crashing.

    env = GuardWrapper(gymnasium.make("f1tenth_gym:f1tenth-v0", config={"num_agents": 1}), policy_period=0.1)

Copy this file into your project. It needs the `gym` extra, and `learn_to_drive.py` shows it at work.
"""

from __future__ import annotations

import math
from typing import Any

import gymnasium
import numpy as np

from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.messages import Change, Command, Intervention, Odometry, Scan
from govnav.stack import build_guard
from govnav.vehicle import Vehicle
from govnav.vehicle_file import change_vehicle, load_vehicle

_KEYS = "scans", "poses_x", "poses_y", "poses_theta", "linear_vels_x"


class GuardWrapper(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Guards the ego car of an environment in the style of f1tenth_gym. The other cars' actions pass untouched.

    That environment takes a row of (steering, speed) for each car, moves on by its `timestep` (s), and observes
    `scans`, `poses_x`, `poses_y`, `poses_theta` and `linear_vels_x`. From the point whose pose it gives, the rear axle
    is `axle_offset` (m) ahead, and the lidar `lidar_offset`. The defaults are f1tenth_gym's.

    A step holds the action for `policy_period` (s; by default one control tick), while the guard runs at the vehicle's
    `timing.rate`, and returns the sum of the rewards. Unless the guard may `steer`, it only brakes.

    `info["guard"]` describes the step:
    `changed` is the share of its ticks at which the action was changed, and `overruled` that at which it was steered,
    braked or stopped, and not merely clipped to the car's limits. `change` and `cause` name the strongest change.
    `crash` is whether the action would have led to one, and `action` is the (steering, speed) that was sent last.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        vehicle: Vehicle | str = "f1tenth_gym",
        *,
        policy_period: float | None = None,
        steer: bool = True,
        axle_offset: float = -0.171,
        lidar_offset: float = 0.0,
        field_of_view: float = 4.7,
    ) -> None:
        offsets = {"axle_offset": axle_offset, "lidar_offset": lidar_offset, "field_of_view": field_of_view}
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, vehicle=vehicle, policy_period=policy_period, steer=steer, **offsets
        )
        gymnasium.Wrapper.__init__(self, env)
        if missing := [key for key in _KEYS if key not in getattr(env.observation_space, "spaces", {})]:
            raise InputError(f"the guard needs f1tenth_gym's original observation, and this has no {missing[0]!r}")
        control = getattr(getattr(env.unwrapped, "action_type", None), "type", ("steering_angle", "speed"))
        if tuple(control) != ("steering_angle", "speed"):
            raise InputError(f"the guard needs actions of a steering angle and a speed, and these are {control}")
        vehicle = load_vehicle(vehicle) if isinstance(vehicle, str) else vehicle
        self._timestep, rate = float(env.get_wrapper_attr("timestep")), vehicle.timing.rate
        self._per_tick = _count(1 / rate, "the vehicle's control tick", self._timestep, "the environment's timestep")
        period = 1 / rate if policy_period is None else policy_period
        self._per_action = _count(period, "policy_period", 1 / rate, "the vehicle's control tick")
        # The guard reads the sensors once in a tick.
        lidar = {"x": lidar_offset - axle_offset, "y": 0.0, "yaw": 0.0, "field_of_view": field_of_view, "rate": rate}
        lidar["beams"] = env.observation_space["scans"].shape[-1]
        self.vehicle = change_vehicle(vehicle, lidar=lidar, odometry={"rate": rate})
        self._steer, self._axle = steer, Pose(axle_offset, 0.0, 0.0)
        self._observation: dict[str, Any] | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode with a new guard, since what the last one had seen no longer holds."""
        self._observation, info = self.env.reset(seed=seed, options=options)
        self.guard, self._ticks = build_guard(self.vehicle, self._steer), 0
        self._ego = int(self._observation.get("ego_idx", 0))
        return self._observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Hold an action for the policy's period, as far as it is safe."""
        if self._observation is None:
            raise gymnasium.error.ResetNeeded("call reset before the first step")
        if (actions := np.array(action, dtype=self.action_space.dtype)).shape != self.action_space.shape:
            raise InputError(f"an action has the shape {self.action_space.shape}, and this has {actions.shape}")
        (steering, speed), total, interventions = actions[self._ego].tolist(), 0.0, []
        for step in range(self._per_action * self._per_tick):
            if step % self._per_tick == 0:
                command = self._tick(self._observation, speed, steering)
                actions[self._ego] = command.steering, command.speed
                interventions.append(self.guard.intervention)
            self._observation, reward, terminated, truncated, info = self.env.step(actions.copy())
            total += float(reward)
            if terminated or truncated:
                break
        report = _summarize(interventions) | {"action": actions[self._ego]}
        return self._observation, total, terminated, truncated, info | {"guard": report}

    def _tick(self, observation: dict[str, Any], speed: float, steering: float) -> Command:
        now, lidar = self._ticks / self.vehicle.timing.rate, self.vehicle.lidar
        ranges, x, y, yaw, measured = (np.array(observation[key][self._ego], dtype=float) for key in _KEYS)
        self._ticks += 1
        self.guard.on_odometry(Odometry(now, Pose(float(x), float(y), float(yaw)).compose(self._axle), float(measured)))
        angles = -lidar.field_of_view / 2, lidar.field_of_view / (len(ranges) - 1)
        self.guard.on_scan(Scan(now, *angles, 0.0, 0.0, lidar.range, ranges, Pose(lidar.x, 0.0, 0.0)))
        return self.guard.step(now, speed, steering)


def _count(whole: float, name: str, part: float, part_name: str) -> int:
    if not (0 < whole < math.inf and part > 0 and math.isclose(whole / part, round(whole / part), rel_tol=1e-6)):
        raise InputError(f"{name}, {whole:g} s, must be a whole multiple of {part_name}, {part:g} s")
    return round(whole / part)


def _summarize(interventions: list[Intervention]) -> dict[str, Any]:
    strongest = max(interventions, key=lambda each: list(Change).index(each.change))
    return {
        "changed": float(np.mean([each.change is not Change.PASSED for each in interventions])),
        "overruled": float(np.mean([each.change not in (Change.PASSED, Change.CLIPPED) for each in interventions])),
        "change": strongest.change.value,
        "cause": strongest.cause,
        "crash": any(each.crash is not None for each in interventions),
    }
