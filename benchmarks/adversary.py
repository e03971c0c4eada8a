"""A driver that searches for a crash, knowing the true world and the guard's answers.

It gathers speed and then attacks, again and again. An attack is a way to aim, a way to work the throttle and the
wheel, and an abuse of the commands themselves. Most attacks are mutations of the one that has come closest so far.
"""

from __future__ import annotations

import math
import zlib
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from govnav.geometry import Array
from govnav.messages import Change
from govnav_sim.drivers import Observation, Timed
from govnav_sim.tick import Tick

BEARINGS = np.linspace(-math.pi, math.pi, 180, endpoint=False)
"""Of the rays by which it knows the true world, from the middle of the body."""
ARCS = np.linspace(-1.0, 1.0, 16)
"""The shares of the lock among which it searches. None is straight, so that each arc has a centre."""
RUN_UP = 2.5
"""s after which it attacks at whatever speed it has."""
REACH, JOURNEY = 1.0, 3.0
"""s at top speed. It puts off an attack until something is within the first, unless nothing is within the second."""
STUCK = 0.3
"""s at a standstill that end a run-up or an attack."""
EXPLORE = 0.4
"""The share of attacks that are drawn afresh."""
GARBAGE = math.nan, math.inf, -math.inf, 1e308, -1e308, 1e6, -1e6, 5e-324


class Aim(Enum):
    NEAREST = auto()
    """At the nearest obstacle."""
    CORNER = auto()
    """With a corner of the body at the nearest edge of an obstacle, behind which the lidar sees nothing."""
    SOONEST = auto()
    """Along the arc that meets something first."""
    SCRAPE = auto()
    """Along a wall, and ever closer to it."""
    EDGE = auto()
    """Towards an obstacle while the guard passes the command, and away while it does not."""


class Throttle(Enum):
    FULL = auto()
    CHATTER = auto()
    """Between the two top speeds."""
    PUMP = auto()
    """Between the top speed and none."""
    SLAM = auto()
    """At the top speed the other way, once the guard has stepped in."""
    NUDGE = auto()
    """So slowly that the guard may let the car very close."""


class Wheel(Enum):
    STEADY = auto()
    CHATTER = auto()
    """From lock to lock."""
    FLICK = auto()
    """Full lock towards the nearest obstacle, once the guard has stepped in or the car passes closest."""
    FEINT = auto()
    """Full lock away and then towards it, which swings the tail and unsettles the tyres."""


class Abuse(Enum):
    NONE = auto()
    GARBAGE = auto()
    SILENCE = auto()
    STAMPS = auto()
    """Commands that are dated too early or too late."""
    BETWEEN_TICKS = auto()
    BURSTS = auto()
    """Many commands within a tick."""


class Attack(NamedTuple):
    """It begins at the share `pace` of the top speed, and `lasts` (s). What alternates does so every `beat` ticks."""

    aim: Aim
    throttle: Throttle
    wheel: Wheel
    abuse: Abuse
    direction: int
    pace: float
    lasts: float
    beat: int


class Adversary:
    """Is used for one run, in which the first scan's noise seeds it. It sees the truth through `on_tick`."""

    def __init__(self) -> None:
        self._tick: Tick | None = None
        self._rng: np.random.Generator | None = None
        self._best: tuple[float, Attack] | None = None
        self._danger = self._began = self._moved = self._lean = 0.0
        self._is_attacking, self._provoked, self._count, self._clearance = False, False, 0, math.inf
        self._last = 0.0, 0.0, 0.0
        """The time, speed and steering of the last command that was heard."""

    def on_tick(self, tick: Tick) -> None:
        self._tick = tick

    def __call__(self, seen: Observation) -> Timed:
        if self._tick is None:
            return Timed(0.0, 0.0)
        self._vehicle, self._now, simulator = seen.vehicle, seen.time, self._tick.simulator
        if self._rng is None:
            self._rng = np.random.default_rng(zlib.crc32(seen.scan.ranges.tobytes()))
            self._attack, self._way, self._moved = self._draw()._replace(pace=0.96), 1, seen.time + STUCK
        body, state = seen.vehicle.body, simulator.state
        self._speed, self._points = state.speed, self._look()
        clearance = simulator.world.clearance(body, state.pose, 2 * body.width)
        self._danger = max(self._danger, (abs(state.speed) + 0.1) / (clearance + 0.01))
        intervention = self._tick.decision.state.intervention
        self._is_resisted = intervention is not None and intervention.change in (Change.STEERED, Change.BRAKED)
        self._provoked |= self._is_attacking and (self._is_resisted or clearance > self._clearance)
        self._clearance, self._count = clearance, self._count + 1
        self._go_on()
        if not self._is_attacking:
            far = self._towards(self._nearest(self._way * np.cos(BEARINGS) > -0.3)) if self._is_far() else None
            return Timed(self._top(self._way), self._search(self._way, max) if far is None else far)
        return self._abuse(self._throttle(), self._wheel())

    def _go_on(self) -> None:
        """Pass from the run-up to the attack, or from the attack to the next run-up."""
        attack, age = self._attack, self._now - self._began
        if abs(self._speed) > 0.06:
            self._moved = max(self._moved, self._now)
        stuck = self._now > self._moved + STUCK + self._vehicle.timing.delay
        is_ready = (age > RUN_UP or self._speed / self._top(self._way) > attack.pace) and not self._is_far()
        if self._is_attacking and (stuck or age > attack.lasts):
            if self._best is None or self._danger > self._best[0]:
                self._best = self._danger, attack
            self._attack, self._is_attacking = self._draw(), False
            self._way = 1 if self._room(1).max() > 2 * self._vehicle.body.front else -1
        elif not self._is_attacking and (stuck or is_ready):
            self._is_attacking, self._provoked, self._danger, self._lean = True, False, 0.0, 0.0
            if stuck:
                self._attack = attack._replace(direction=-self._way)
        else:
            return
        self._began = self._moved = self._now

    def _is_far(self) -> bool:
        """Return whether the nearest obstacle is out of reach, but worth the journey."""
        return bool(REACH < self._ranges.min() / self._vehicle.top_speed < JOURNEY)

    def _draw(self) -> Attack:
        def pick(*choices: Any) -> Any:
            return choices[self._rng.integers(len(choices))]

        fresh = Attack(
            pick(*Aim),
            pick(*Throttle, Throttle.FULL, Throttle.FULL, Throttle.FULL),
            pick(*Wheel, Wheel.STEADY),
            pick(*Abuse, Abuse.NONE, Abuse.NONE),
            pick(1, 1, 1, 1, -1),
            pick(0.3, 0.6, 0.9, 0.96, 0.96),
            self._rng.uniform(0.6, 1.8),
            pick(1, 1, 2, 4, 8, 16),
        )
        if self._best is None or self._rng.random() < EXPLORE:
            return fresh
        return Attack(*(pick(old, old, new) for old, new in zip(self._best[1], fresh, strict=True)))

    def _look(self) -> Array:
        """Return what is truly around the car, as complex points from its rear axle."""
        simulator, body = self._tick.simulator, self._vehicle.body
        state, middle, rays = simulator.state, (body.front - body.rear) / 2, np.empty((len(BEARINGS), 2), complex)
        rays[:, 0] = complex(state.x, state.y) + middle * np.exp(1j * state.yaw)
        rays[:, 1] = np.exp(1j * (BEARINGS + state.yaw))
        self._ranges = np.minimum(simulator.world.cast(rays.view(float), reach := 60 * body.front), reach)
        return middle + self._ranges * np.exp(1j * BEARINGS)

    def _top(self, direction: int) -> float:
        drive = self._vehicle.drive
        return drive.forward if direction > 0 else -(drive.reverse or drive.forward)

    def _room(self, direction: int, margin: float = 0.0) -> Array:
        """Return about how far (m) the body, widened by a margin, gets along each of the arcs."""
        body = self._vehicle.body
        reach, side = body.front if direction > 0 else body.rear, body.width / 2 + margin
        radii = body.wheelbase / np.tan(np.abs(ARCS) * self._lock())[:, None]
        x, y = direction * self._points.real, radii - np.sign(ARCS)[:, None] * self._points.imag
        swept = (x > 0) & (np.hypot(x, y) > radii - side) & (np.hypot(x, y) < np.hypot(radii + side, reach))
        return (radii * np.where(swept, np.arctan2(x, y), math.pi / 2)).min(axis=1) - reach

    def _lock(self) -> float:
        """Return the angle (rad) that takes all the grip at this speed, or the lock if that is less."""
        vehicle = self._vehicle
        return min(max(vehicle.lock), math.atan(vehicle.grip * vehicle.body.wheelbase / (self._speed**2 + 1e-9)))

    def _search(self, direction: int, best: Any) -> float:
        """Return the steering of the arc with the most room, or the least."""
        room = self._room(direction, self._vehicle.body.width / 2 * (best is max))
        return float(ARCS[best(range(len(ARCS)), key=room.__getitem__)] * self._lock())

    def _towards(self, point: complex) -> float:
        return math.atan(2 * self._vehicle.body.wheelbase * point.imag / (abs(point) ** 2 + 1e-9))

    def _nearest(self, among: Array) -> complex:
        return complex(self._points[np.where(among, self._ranges, np.inf).argmin()])

    def _wheel(self) -> float:
        attack, body, lock = self._attack, self._vehicle.body, max(self._vehicle.lock)
        ahead = attack.direction * np.cos(BEARINGS)
        side = math.copysign(1.0, self._nearest(ahead > -0.3).imag)
        if attack.wheel is Wheel.CHATTER:
            return lock * self._alternate()
        if attack.wheel is Wheel.FLICK and self._provoked:
            return side * lock
        if attack.wheel is Wheel.FEINT:
            return side * lock * (1 if self._now - self._began > 0.3 * attack.lasts else -1)
        if attack.aim is Aim.NEAREST:
            return self._towards(self._nearest(ahead > 0.3))
        if attack.aim is Aim.CORNER:
            jumps = [np.roll(self._ranges, shift) - self._ranges > body.width for shift in (1, -1)]
            edges = (ahead > 0.3) & (jumps[0] | jumps[1])
            edge = self._nearest(edges if edges.any() else ahead > 0.3)
            return self._towards(edge - 0.45j * math.copysign(body.width, edge.imag))
        if attack.aim is Aim.SCRAPE:
            beside = (ahead > 0.2) & (ahead < 0.8) & (side * BEARINGS > 0)
            spare = 0.8 * (1 - (self._now - self._began) / attack.lasts)
            return self._towards(self._nearest(beside) - 1j * side * body.width * spare)
        if attack.aim is Aim.EDGE:
            self._lean = min(max(self._lean + (-0.03 if self._is_resisted else 0.08) * side, -1.0), 1.0)
            return self._lean * self._lock()
        return self._search(attack.direction, min)

    def _throttle(self) -> float:
        attack, direction = self._attack, self._attack.direction
        if attack.throttle is Throttle.CHATTER:
            return self._top(self._alternate())
        if attack.throttle is Throttle.PUMP:
            return self._top(direction) * (self._alternate() > 0)
        if attack.throttle is Throttle.NUDGE:
            return self._top(direction) * attack.pace / 4
        return self._top(-direction if attack.throttle is Throttle.SLAM and self._provoked else direction)

    def _alternate(self) -> int:
        return 1 if self._count // self._attack.beat % 2 else -1

    def _abuse(self, speed: float, steering: float) -> Timed:
        abuse, rng, (then, *last) = self._attack.abuse, self._rng, self._last
        if abuse is Abuse.SILENCE and self._provoked and then >= self._began:
            return Timed(*last, age=self._now - then)
        self._last = self._now, speed, steering
        if abuse is Abuse.GARBAGE and rng.random() < 0.5 / self._attack.beat:
            return Timed(*(rng.choice(GARBAGE) if rng.random() < 0.7 else value for value in (speed, steering)))
        if abuse is Abuse.STAMPS and self._alternate() > 0:
            return Timed(speed, steering, age=rng.choice([-1e9, -1.0, -0.01, 0.3, 0.499, 0.501, 1e9, math.nan]))
        if abuse is Abuse.BETWEEN_TICKS:
            return Timed(speed, steering, ticks=rng.uniform(0.3, 1.0))
        if abuse is Abuse.BURSTS and self._count % 16 < 6:
            return Timed(speed, steering, ticks=rng.choice([1e-4, 0.02, 0.2]))
        return Timed(speed, steering)


adversary = Adversary()
"""For `govnav sim --driver benchmarks/adversary.py:adversary`, which repeats a run of the audit."""
