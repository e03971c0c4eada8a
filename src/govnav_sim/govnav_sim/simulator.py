"""A car in a world, with its sensors. Commands go in, and measurements come out.

The odometry's pose has noise only if scan matching is off, since the file's noise describes the matched pose. A file
with no drift and no `wheels` describes ideal odometry, which stays in the map's frame and arrives at once. Contact is
that of the body's rectangle with the map's edge, any cell that is not free, or an obstacle. It is checked at 50 Hz,
and every millimetre when close. On a terrain it is also that with a step or an overhang, and a wheel's fall.
"""

from __future__ import annotations

import copy
import math
from array import array
from collections import deque
from collections.abc import Sequence

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array, Pose, wrap
from govnav.messages import Command, Odometry
from govnav.vehicle import GRAVITY, Body, Vehicle
from govnav_sim.crowd import Crowd
from govnav_sim.flaws import NO_FLAWS, Flaws
from govnav_sim.imu import InertialSensor
from govnav_sim.link import Link, Measurement
from govnav_sim.noise import Errors
from govnav_sim.obstacles import Obstacle
from govnav_sim.odometry import Odometer
from govnav_sim.plant import PlantKind, TrueState, build_plant
from govnav_sim.rims import Mishap, Rims
from govnav_sim.sensors import Spinner
from govnav_sim.terrain import body_height
from govnav_sim.world import NO_DISCS, World

SAMPLE_RATE = 50.0  # Hz, of the trajectory

_EPSILON = 1e-9  # s
_FRAME_MEMORY = 2.0  # s
_CONTACT_STEP = 0.001  # m, the most that the body moves between checks when it is near an obstacle


class Simulator:
    """The true car. Its clock starts at zero, and the frame of its odometry starts as the map's.

    Raises `InputError` if the body touches anything at `start`. With `keep_trajectory` false, memory stays flat.
    """

    def __init__(
        self,
        world: World,
        vehicle: Vehicle,
        start: Pose,
        *,
        plant: PlantKind = PlantKind.KINEMATIC,
        errors: Errors = Errors.RANDOM,
        seed: int = 0,
        obstacles: Sequence[Obstacle] = (),
        keep_trajectory: bool = True,
        flaws: Flaws = NO_FLAWS,
    ) -> None:
        self.world, self.vehicle = world, vehicle
        self.plant = build_plant(plant, vehicle, start, errors, seed)
        self.odometer = Odometer(vehicle, errors, seed)
        self._lidars = [Spinner(vehicle, world, errors, seed, flaws, index) for index in range(len(vehicle.lidars))]
        self._imus = [InertialSensor(vehicle, errors, seed)] if vehicle.imu.rate else []
        latency = 0.0 if self.odometer.is_ideal else vehicle.odometry.latency
        self._odometry_link = Link(latency, errors, np.random.default_rng([seed, 4]))
        self._measured: deque[tuple[TrueState, Pose]] = deque(maxlen=math.ceil(_FRAME_MEMORY * vehicle.odometry.rate))
        """The true state at each recent measurement, and the noise in its pose."""
        self._is_sampling, self._crowd = True, Crowd(obstacles, vehicle.body.front)
        self._samples = self._measurements = 0
        self._rows = array("d") if keep_trajectory else None
        self._checked = self.state
        body = vehicle.body
        self._radius = math.hypot(max(body.front, body.rear), body.width / 2)
        self.rims = Rims(world.terrain, body) if world.terrain else None

        self.least_clearance = check_start(world, vehicle, start, self.discs())
        """m, between the body and any obstacle so far."""
        self.contact: TrueState | None = None
        """The first sample by which the body had touched something. The car itself drives on through it."""
        self.contact_face: str | None = None
        """If that was a disc, whether it met the `front`, the `rear` or a `side`."""
        self.mishap: Mishap | None = None
        """If it was the terrain, what happened."""

    @property
    def state(self) -> TrueState:
        """The true state now."""
        return self.plant.state

    @property
    def next_due(self) -> float:
        """The time (s) at which a sensor next completes a measurement, or one arrives."""
        measured = self._measurements / self.vehicle.odometry.rate
        imus = (min(imu.due, imu.link.due) for imu in self._imus)
        return min(measured, self._odometry_link.due, *imus, *(lidar.done for lidar in self._lidars))

    def true_pose_of(self, odometry: Odometry) -> Pose:
        """Return where the car was when a recent measurement was made."""
        return self._measured_at(odometry.stamp)[0].pose

    def frame_of(self, odometry: Odometry) -> Pose:
        """Return where the frame of a recent measurement, raw or corrected, lay in the map when it was made.

        That is what an exact localization would say. The noise of the car's own odometry does not move the frame.
        """
        if not self._measured or (self.odometer.is_ideal and odometry.drift is None):
            return Pose(0.0, 0.0, 0.0)
        state, noise = self._measured_at(odometry.stamp)
        seen = Pose(*(value - error for value, error in zip(odometry.pose, noise, strict=True)))
        x, y, yaw = state.pose.compose(seen.inverse())
        return Pose(x, y, wrap(yaw))

    def fork(self, *, scans: bool) -> Simulator:
        """Return a copy that goes on as this would, but records nothing. Without `scans`, no more of them arrive."""
        twin = copy.copy(self)
        twin.plant, twin.odometer, twin._odometry_link = copy.deepcopy((self.plant, self.odometer, self._odometry_link))
        twin._measured, twin._crowd = self._measured.copy(), copy.deepcopy(self._crowd)
        twin._rows, twin._is_sampling = None, False
        twin._imus = [imu.fork() for imu in self._imus]
        twin._lidars = [lidar.fork() for lidar in self._lidars] if scans else []
        return twin

    def trajectory(self) -> Array:
        """Return rows of (t, x, y, yaw, steering, speed), at `SAMPLE_RATE` from the start until now."""
        return np.array(self._rows or ()).reshape(-1, len(TrueState._fields))

    def discs(self) -> Array:
        """Return rows of (x, y, radius) for the obstacles that are present now."""
        return self._crowd.discs(self.state.t, self.state.pose, self.state.speed)

    def clearance(self, limit: float) -> float:
        """Return the distance (m) from the body to the nearest obstacle now, or `limit` if that is less."""
        return _clearance(self.world, self.rims, self.vehicle.body, self.state.pose, limit, self.discs())[0]

    def command(self, command: Command) -> None:
        """Send the car a drive command now."""
        self.plant.command(command)

    def carry(self, pose: Pose) -> None:
        """Put a standing car down at another pose. Only ideal odometry shows that."""
        self.plant.state = self._checked = self.state._replace(**pose._asdict())
        self.odometer.skip_to(pose)

    def advance(self, until: float) -> list[Measurement]:
        """Move on to the time `until` (s), and return what has arrived from the sensors on the way, in order."""
        sent: list[Measurement] = []
        while True:
            sample_at = self._samples / SAMPLE_RATE if self._is_sampling else math.inf
            measure_at = self._measurements / self.vehicle.odometry.rate
            due = min(sample_at, measure_at, *[sensor.due for sensor in self._lidars], *[imu.due for imu in self._imus])
            sent += self._arrived(min(due, until))
            if terrain := self.world.terrain:
                self.plant.pull = -GRAVITY * float(terrain.stance(self.vehicle.body, self.state.pose)[2, 0])
            if due > until + _EPSILON:
                self.plant.advance(until)
                return sent
            state = self.plant.advance(min(due, until))
            if sample_at <= due + _EPSILON:
                self._samples += 1
                self._sample(state)
            if measure_at <= due + _EPSILON:
                self._measurements += 1
                self._odometry_link.send(self.odometer.measure(state, self.plant), state.t)
                self._measured.append((state, self.odometer.noise))
            for imu in self._imus:
                if imu.due <= due + _EPSILON:
                    attitude = terrain.stance(self.vehicle.body, state.pose)[:, :3] if terrain else None
                    imu.measure(state, self.plant.hazards, attitude)
            for lidar in self._lidars:
                if lidar.due <= due + _EPSILON:
                    lidar.turn(state.t, state.pose, self.discs)

    def _measured_at(self, stamp: float) -> tuple[TrueState, Pose]:
        return next((pair for pair in reversed(self._measured) if pair[0].t <= stamp + 1e-4), self._measured[0])

    def _arrived(self, until: float) -> list[Measurement]:
        arrivals = [arrival for imu in self._imus for arrival in imu.link.take(until + _EPSILON)]
        arrivals += self._odometry_link.take(until + _EPSILON)
        for lidar in self._lidars:
            arrivals += lidar.link.take(until + _EPSILON)
        return [message for _, message in sorted(arrivals, key=lambda arrival: arrival[0])]

    def _sample(self, state: TrueState) -> None:
        """Record the state, and check for contact since the last sample."""
        if self._rows is not None:
            self._rows.extend(state)
        before, self._checked = self._checked, state
        if self.contact is not None:
            return
        body, discs = self.vehicle.body, self.discs()
        moved = state.pose.distance(before.pose) + self._radius * abs(state.yaw - before.yaw)
        world, rims = self.world, self.rims
        clearance, mishap = _clearance(world, rims, body, state.pose, max(self.least_clearance, moved), discs)
        if clearance < moved:  # a corner could have clipped something between the samples
            for x, y, yaw in np.linspace(before.pose, state.pose, math.ceil(moved / _CONTACT_STEP), endpoint=False):
                nearer, cause = _clearance(world, rims, body, Pose(x, y, yaw), max(clearance, _EPSILON), discs)
                if nearer <= clearance:
                    clearance, mishap = nearer, cause
                if nearer <= 0:
                    break
        self.least_clearance = min(self.least_clearance, clearance)
        if clearance <= 0:
            self.contact, self.contact_face = state, _touched_face(self.vehicle, state, discs)
            self.mishap = mishap


def _clearance(
    world: World, rims: Rims | None, body: Body, pose: Pose, limit: float, discs: Array
) -> tuple[float, Mishap | None]:
    """Return the clearance, and the mishap if the terrain is nearest. The top of a tilted body leans out."""
    limit = world.clearance(body, pose, limit, discs)
    if rims is None or world.terrain is None:
        return limit, None
    stance = world.terrain.stance(body, pose)
    x, y = (body_height(body) * stance[:2, 2]).tolist()
    if x or y:
        limit = world.clearance(body, Pose(pose.x + x, pose.y + y, pose.yaw), limit, discs)
    return rims.clearance(pose, stance, limit)


def _touched_face(vehicle: Vehicle, state: TrueState, discs: Array) -> str | None:
    """A corner counts as part of its end."""
    body = vehicle.body
    for x, y, radius in discs.tolist():
        along, across, _ = state.pose.inverse().compose(Pose(x, y, 0.0))
        beyond = max(along - body.front, -body.rear - along, 0.0)
        if math.hypot(beyond, max(abs(across) - body.width / 2, 0.0)) <= radius + 1e-3:
            return "side" if not beyond else "front" if along > 0 else "rear"
    return None


def check_start(world: World, vehicle: Vehicle, start: Pose, discs: Array = NO_DISCS) -> float:
    """Return the body's clearance (m) at the start, up to ten of its widths. Raises `InputError` if it has none."""
    place = f"the start ({start.x:g}, {start.y:g})"
    if not all(map(math.isfinite, start)):
        raise InputError(f"the start must be finite, not {tuple(start)}")
    if not world.contains(start.x, start.y):
        raise InputError(f"{place} is off the map")
    rims = Rims(world.terrain, vehicle.body) if world.terrain else None
    clearance, mishap = _clearance(world, rims, vehicle.body, start, 10 * vehicle.body.width, discs)
    if (clearance <= 0 and mishap) or (rims and rims.forbids(start)):
        raise InputError(f"{place} puts the car across a step or a drop, on a steep bank or under something too low")
    if clearance <= 0:
        raise InputError(f"{place} puts the car's body inside a wall, an obstacle or unknown space")
    return clearance
