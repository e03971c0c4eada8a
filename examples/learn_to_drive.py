"""A policy learns to drive down a cluttered corridor by random search, once with the guard and once without.

Run `python examples/learn_to_drive.py`. It needs the `gym` extra.
"""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from guard_wrapper import GuardWrapper
from gymnasium import spaces

from govnav.messages import Command, Odometry, Scan
from govnav.vehicle_file import change_vehicle, load_vehicle
from govnav_sim.loop import load_world
from govnav_sim.shipped import find_case
from govnav_sim.simulator import Simulator

CAR = change_vehicle(load_vehicle("f1tenth"), lidar={"rate": 50.0}, odometry={"rate": 50.0})
EPISODES, SECONDS, POLICY_PERIOD, SECTORS = 16, 6.0, 0.1, 6


class Corridor(gymnasium.Env):
    """govnav's simulator, with f1tenth_gym's actions and observations. The reward is the distance (m) driven."""

    timestep = 0.02

    def __init__(self) -> None:
        self._case = find_case("corridor")
        most = np.array([[CAR.steering.left, CAR.drive.forward]], dtype=np.float32)
        self.action_space = spaces.Box(most * np.float32([-1, 0]), most)
        numbers = {key: spaces.Box(-1e6, 1e6, (1,)) for key in ("poses_x", "poses_y", "poses_theta", "linear_vels_x")}
        self.observation_space = spaces.Dict(numbers | {"scans": spaces.Box(0, CAR.lidar.range, (1, CAR.lidar.beams))})

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        world, seed = load_world(self._case.map), int(self.np_random.integers(1 << 30))
        self.car, self._steps = Simulator(world, CAR, self._case.start, seed=seed), 0
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.car.command(Command(self.car.state.t, float(action[0, 1]), float(action[0, 0])))
        self._steps += 1
        observation, reward = self._observe(), self.car.state.speed * self.timestep
        return observation, reward, self.car.contact is not None, self._steps * self.timestep >= SECONDS, {}

    def _observe(self) -> dict[str, Any]:
        sent = {type(message): message for message in self.car.advance(self._steps * self.timestep)}
        (x, y, yaw), ranges = sent[Odometry].pose, sent[Scan].ranges.clip(0, CAR.lidar.range)
        values = {"scans": ranges, "poses_x": x, "poses_y": y, "poses_theta": yaw}
        return {key: np.float32([value]) for key, value in (values | {"linear_vels_x": sent[Odometry].speed}).items()}


def guarded(env: gymnasium.Env) -> GuardWrapper:
    """This environment gives the rear axle's own pose."""
    lidar = {"lidar_offset": CAR.lidar.x, "field_of_view": CAR.lidar.field_of_view}
    return GuardWrapper(env, CAR, policy_period=POLICY_PERIOD, axle_offset=0.0, **lidar)


def act(weights: np.ndarray, observation: dict[str, Any]) -> np.ndarray:
    """Go at full speed, and steer by how much nearer things are in each sector on the right than on the left."""
    nearness = 1 / observation["scans"][0].reshape(2 * SECTORS, -1).min(axis=1).clip(0.2)
    steering = np.tanh(weights @ (nearness[:SECTORS] - nearness[: SECTORS - 1 : -1]))
    return np.float32([[CAR.steering.left * steering, CAR.drive.forward]])


def learn(env: gymnasium.Env, episodes: int = EPISODES) -> tuple[int, list[float]]:
    """Return the number of crashes, and the best score after each episode. Being overruled costs score."""
    random, best, scores, crashes = np.random.default_rng(0), np.zeros(SECTORS), [], 0
    for episode in range(episodes):
        weights, score, ended = best + random.normal(0.0, 0.6, SECTORS), 0.0, False
        observation, _ = env.reset(seed=episode)
        while not ended:
            observation, reward, crashed, timed_out, info = env.step(act(weights, observation))
            score += reward - (CAR.drive.forward * POLICY_PERIOD * info["guard"]["overruled"] if "guard" in info else 0)
            ended = crashed or timed_out
        crashes += crashed
        if score > max(scores, default=-np.inf):
            best = weights
        scores.append(max([score, *scores]))
    return crashes, scores


if __name__ == "__main__":
    for name, env in (("Without the guard", Corridor()), ("With the guard", guarded(Corridor()))):
        crashes, scores = learn(env)
        print(f"{name}: {crashes} crashes in {EPISODES} episodes, and scores from {scores[0]:.1f} to {scores[-1]:.1f}.")
