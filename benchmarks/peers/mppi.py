"""MPPI from the pytorch-mppi package, with Nav2's default size and rate: 1000 samples of 56 steps of 0.05 s.

The model is a bicycle with the vehicle's limits. All costs are looked up in local grids, for whole rollouts at once.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np
import torch
from pytorch_mppi import MPPI
from pytorch_mppi.mppi import SpecificActionSampler
from scipy import ndimage

from benchmarks.floor import speed_profile
from benchmarks.peers.follower import Situation
from govnav.vehicle import Vehicle

SAMPLES, STEPS, PERIOD = 1000, 56, 0.05
GRID_PERIOD = 0.1
"""s between updates of the local grids, which are not counted as part of a step."""
COLLISION = 30.0
"""The cost of a step in contact, where a step that is a metre short of the goal costs 1 / STEPS."""


@dataclass(frozen=True)
class Settings:
    """Noise is a share of top speed and of full lock. Obstacles repel from `margin` (m) beside the body."""

    temperature: float = 0.05
    speed_noise: float = 0.2
    steering_noise: float = 0.2
    path_weight: float = 2.0
    obstacle_weight: float = 2.0
    margin: float = 0.1


class AlongThePlan(SpecificActionSampler):
    """Adds one sample that steers as the plan does. At speed, noise alone often fails to find a bend."""

    def __init__(self, vehicle: Vehicle) -> None:
        super().__init__()
        self._vehicle = vehicle

    def sample_trajectories(self, state: torch.Tensor, info: Situation) -> torch.Tensor:
        """Return the sample's speeds and wheel angles."""
        drive, spacing = self._vehicle.drive, info.leg.spacing
        bends = np.append(info.rows(STEPS * PERIOD * drive.forward)[:, 3], np.zeros(round(drive.forward / spacing)))
        limits = drive.forward, drive.acceleration, drive.lateral_acceleration
        allowed = speed_profile(np.full(len(bends) - 1, spacing), bends, *limits)
        speed, distance, actions = info.speed, 0.0, []
        for _ in range(STEPS):
            row = min(round((distance + speed * PERIOD) / spacing), len(bends) - 1)
            speed = min(allowed[row], speed + drive.acceleration * PERIOD)
            distance += speed * PERIOD
            actions.append((allowed[row], math.atan(bends[row] * self._vehicle.body.wheelbase)))
        return torch.tensor(actions, dtype=torch.float32)


class Mppi:
    """The tracker. `seconds` holds the CPU time of each step."""

    def __init__(self, vehicle: Vehicle, settings: Settings, seed: int = 0) -> None:
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self.seconds: list[float] = []
        self._vehicle, self._settings = vehicle, settings
        body, top, (left, right) = vehicle.body, vehicle.drive.forward, vehicle.lock
        self._cell = body.width / 10
        length = (body.front + body.rear) / 4
        self._discs = torch.tensor([(index + 0.5) * length - body.rear for index in range(4)])
        self._radius = math.hypot(length / 2, body.width / 2)
        self._most_change = torch.tensor([vehicle.drive.acceleration, vehicle.steering.rate]) * PERIOD
        # Samples may ask for more than top speed, or their mean would stay below it. The mean itself may not.
        self._highest = torch.tensor([top, left])
        self._mppi = MPPI(
            self._move,
            lambda state, action: self._no_cost,
            5,
            torch.diag(torch.tensor([settings.speed_noise * top, settings.steering_noise * left]) ** 2),
            SAMPLES,
            STEPS,
            terminal_state_cost=self._cost,
            lambda_=settings.temperature,
            u_min=torch.tensor([0.0, -right]),
            u_max=torch.tensor([(1 + 2 * settings.speed_noise) * top, left]),
            U_init=torch.zeros(STEPS, 2),
            sample_null_action=True,
            specific_action_sampler=AlongThePlan(vehicle),
        )
        self._no_cost = torch.zeros(SAMPLES)
        self._due = self._grids_due = -math.inf
        self._direction, self._action = 0, (0.0, 0.0)
        self._corner, self._grids = np.zeros(2), torch.zeros(3, 1, 1)

    def track(self, situation: Situation) -> tuple[float, float]:
        """Return the speed (m/s, along the leg) and the wheel angle (rad) that it wants."""
        now, pose = situation.now, situation.pose
        if situation.leg.direction != self._direction or now > self._due + 4 * PERIOD:
            self._direction, self._due, self._grids_due = situation.leg.direction, now, now
            self._mppi.U = torch.tensor([self._vehicle.drive.forward, 0.0]).repeat(STEPS, 1)
        if now >= self._due - 1e-9:
            self._due += PERIOD
            if now >= self._grids_due - 1e-9:
                self._grids_due = now + GRID_PERIOD
                self._update_grids(situation)
            began = time.process_time()
            state = pose.x - self._corner[0], pose.y - self._corner[1], pose.yaw, situation.speed, situation.steering
            with torch.inference_mode():
                self._mppi.U = torch.minimum(self._mppi.U, self._highest)
                self._mppi.u_init = self._mppi.U[-1].clone()
                self._action = tuple(
                    self._mppi.command(torch.tensor(state, dtype=torch.float32), info=situation).tolist()
                )
            self.seconds.append(time.process_time() - began)
        return self._action

    def _update_grids(self, situation: Situation) -> None:
        """Tabulate the distance to obstacles, the distance to the plan, and the length of plan that is left."""
        rows = situation.rows(STEPS * PERIOD * self._vehicle.drive.forward + 1.0)
        places, border = np.vstack([rows[:, :2], situation.pose[:2]]), 4 * self._vehicle.body.width
        self._corner = places.min(axis=0) - border
        size = places.max(axis=0) + border - self._corner
        shape = (size / self._cell).astype(int) + 1
        points = situation.grid.points(*(self._corner + size / 2), float(size.max()) / 2)
        cells = np.floor((points - self._corner) / self._cell).astype(int)
        free = np.ones(shape, dtype=bool)
        free[[0, -1]] = free[:, [0, -1]] = False
        free[tuple(cells[((cells >= 0) & (cells < shape)).all(axis=1)].T)] = False
        left = np.full(shape, -1.0)
        left[tuple(((rows[:, :2] - self._corner) / self._cell).astype(int).T)] = np.arange(len(rows))[::-1]
        off_path, nearest = ndimage.distance_transform_edt(left < 0, return_indices=True)
        grids = (
            ndimage.distance_transform_edt(free) * self._cell,
            off_path * self._cell,
            left[tuple(nearest)] * situation.leg.spacing,
        )
        self._grids = torch.from_numpy(np.array(grids, dtype=np.float32))

    def _move(self, state: torch.Tensor, action: torch.Tensor) -> torch.Tensor:
        action = torch.minimum(action, self._highest)
        actuators = torch.clamp(action, state[:, 3:] - self._most_change, state[:, 3:] + self._most_change)
        distance = actuators[:, 0] * (self._direction * PERIOD)
        turn = distance * torch.tan(actuators[:, 1]) / self._vehicle.body.wheelbase
        heading = torch.add(state[:, 2], turn, alpha=0.5)
        change = torch.stack([distance * torch.cos(heading), distance * torch.sin(heading), turn], dim=1)
        return torch.cat([state[:, :3] + change, actuators], dim=1)

    def _cost(self, states: torch.Tensor, actions: torch.Tensor) -> torch.Tensor:
        settings = self._settings
        x, y, yaw, speed, steering = states[0].permute(2, 0, 1).contiguous()
        here = self._index(x, y)
        discs = self._discs[:, None, None]
        room = self._grids[0].take(self._index(x + discs * torch.cos(yaw), y + discs * torch.sin(yaw)))
        room = room.amin(dim=0) - self._radius
        lateral = speed**2 * torch.tan(steering).abs() / self._vehicle.body.wheelbase
        left, off_path = self._grids[2].take(here), self._grids[1].take(here)
        cost = left + settings.path_weight * off_path
        cost += settings.obstacle_weight * torch.relu(1 - room / settings.margin) ** 2 + COLLISION * STEPS * (room < 0)
        cost += 3 * torch.relu(lateral - self._vehicle.drive.lateral_acceleration)
        # A rollout that has reached the end of the leg is over, since the follower brakes for that.
        cost *= ((left + off_path < self._vehicle.goal.position).cumsum(dim=1) == 0).float()
        # The package adds a cost that pulls the controls to zero. It would reward standing still, so it is cancelled.
        mppi = self._mppi
        return cost.mean(dim=1) - mppi.lambda_ * (mppi.noise * (mppi.U @ mppi.noise_sigma_inv)).sum(dim=(1, 2))

    def _index(self, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        _, columns, rows = self._grids.shape
        return (x / self._cell).clamp(0, columns - 1).long() * rows + (y / self._cell).clamp(0, rows - 1).long()
