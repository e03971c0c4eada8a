"""Checks each certificate against the true car."""

from __future__ import annotations

import copy
import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from govnav.certify.types import ANGLE, BEND, X, Y
from govnav.geometry import Array, Pose
from govnav.messages import Cloud, Imu, Scan, View
from govnav.perception.odometer import PlainOdometer
from govnav.reasons import Reason
from govnav.vehicle import GRAVITY, Vehicle
from govnav.vehicle.sight import derive_sizes
from govnav.view import CertificateView
from govnav_sim.containment import slack
from govnav_sim.options import REHEARSAL_PERIOD
from govnav_sim.plant import TrueState
from govnav_sim.rims import overlap
from govnav_sim.simulator import Simulator
from govnav_sim.tick import Tick

SETTLED = 0.2
"""s for which a car must stand, with a controller that is not about to set off, to end a rehearsal."""
STILL, STILL_TIME = 0.001, 5.0
"""m and s. A car that is held with a wheel on the edge of a step trembles, and is at rest if it stays so close."""
LONGEST_REHEARSAL = 60.0
"""s. A car that has not come to rest by then violates its certificate."""
REMEMBERED = 16
"""Zones to which a governor may go back, when later references are lost."""
ROLLED = 0.15
"""Wheelbases, on top of the odometry's noise, that a car may roll while it is said to be certified and at rest."""


def smallest_found(vehicle: Vehicle) -> tuple[float, float]:
    """Return the sizes (m) of the obstacle and of the hole that 3D sensors are promised to find, drift apart."""
    sizes, odometry = derive_sizes(vehicle), vehicle.odometry
    ranging = max(max(each.range_error, each.far_error * sizes.blind**2) for each in vehicle.guiding_lidars)
    error = ranging + odometry.position_error + odometry.heading_error * sizes.blind
    return sizes.thinnest, sizes.gap + sizes.cell + 2 * error


class Audit:
    """A certificate says that the body stays in its zone until it is at rest, if no later reference is given.

    At every tick, the true body must be in the zone that was certified one tick before. That alone would pass a zone
    that the next one merely replaces in time. So every `rehearsal_period` (s; None for never), copies of the car and
    its controller are left to come to rest, and must stay in that one zone all the way.

    A zone is fixed to the map where the stack's frame lay when it was certified, so whatever the odometry loses after
    that counts against it. At each rehearsal, it must also be clear of the map's obstacles, and each
    ellipse of the stop must hold the rear axle at its moment. With a 3D sensor, no zone may lie on a step, a drop or an
    overhang that is as large as the vehicle file says that they are.

    A car that is said to be certified and at rest must stay where it is, on a slope too. No certificate can cover a
    car that a person has, so that time is counted instead, and rehearsals leave the person out.
    """

    def __init__(self, vehicle: Vehicle, rehearsal_period: float | None = REHEARSAL_PERIOD) -> None:
        self._vehicle = vehicle
        self._period = math.inf if rehearsal_period is None else rehearsal_period
        self._due = math.inf if rehearsal_period is None else 0.0
        self._view: View | None = None
        self._to_zone = Pose(0.0, 0.0, 0.0)
        self._frames: deque[tuple[Array, Pose]] = deque(maxlen=REMEMBERED)
        self._swing = 0.0
        self._last: TrueState | None = None
        self._parked: Pose | None = None
        self._violations: Counter[str] = Counter()
        self._rehearsals, self._pull = 0, 0.0
        self._used = self._ellipse = self._uncertified = self._unnoticed = 0.0
        self._first: dict[str, Any] | None = None
        self._car: Simulator | None = None
        self._rims: Array | None = None
        self._was_certified = False
        """What the governor said at the last tick before any contact."""

    def on_tick(self, tick: Tick) -> None:
        """Check the last certificate, and take the new one."""
        state = tick.simulator.state
        taken = tick.simulator.plant.hazards.handover(state.t) is not None
        self._check_rest(tick, state)
        self._pull = max(self._pull, abs(tick.simulator.plant.pull))
        if not tick.simulator.contact:
            self._car, self._was_certified = tick.simulator, bool(tick.decision.state.certified)
        if self._view is not None and self._last is not None and taken:
            self._unnoticed += (state.t - self._last.t) * bool(state.speed or tick.command.speed)
        elif self._view is not None:
            self._check(self._view, state, tick.now, "tick")
        elif self._last is not None and state.pose != self._last.pose:
            self._uncertified += state.t - self._last.t
        self._last, self._view = state, None
        if not tick.decision.state.certified:
            return
        self._view = view = tick.governor.view()
        self._to_zone = (frame := self._frame_of(view, tick.frame)).inverse()
        if view is not None and tick.simulator.rims and self._vehicle.sees_in_3d:
            if self._rims is None:
                self._rims = tick.simulator.rims.at_least(*smallest_found(self._vehicle))
            if depth := overlap(self._rims, view.zone, frame):
                self._violate("terrain", tick.now, state, depth)
        if view is None:
            self._violate("no zone", tick.now, state, 0.0)
        elif tick.now >= self._due - 1e-9 and not taken:
            self._due = tick.now + self._period
            self._rehearsals += 1
            if depth := tick.simulator.world.overlap(view.zone, frame):
                self._violate("obstacle", tick.now, state, depth)
            for rehearsed in self._rehearse(tick):
                if rehearsed.t > tick.now + LONGEST_REHEARSAL:
                    self._violate("no rest", tick.now, rehearsed, 0.0)
                    break
                if not self._check(view, rehearsed, tick.now, "rehearsal"):
                    break
                if (beyond := self._beyond_ellipse(view, rehearsed)) > 0:
                    self._violate("ellipse", tick.now, rehearsed, beyond)
                    break

    def result(self) -> dict[str, Any]:
        """Return the findings, for result.json.

        `bound_violations` counts ticks and rehearsals that missed, and zones on an obstacle, and `violations` has them
        by kind. `steepest` is the rise over run of the most that a terrain pitched the car, in rehearsals too.
        `bound_used` is the most that the body's slack, in
        any direction, fell short of the certificate's bound, as a share of it; it is above 1 after a miss. It is near 1
        wherever a zone is tight, as at its two ends. `swing_used` is the body's largest swing from the nominal stop,
        as a share of the bound, and `ellipse_used` the axle's furthest from an ellipse's centre, as a share of the way
        to its rim. `uncertified_time` (s) was spent moving without a certificate, and `unnoticed_time` (s) with
        one, while a person had a car that moved or was told to. `contact_certified` is whether a certificate
        covered the car when it touched something.
        """
        return {
            "bound_violations": self._violations.total(),
            "violations": dict(self._violations),
            "steepest": round(math.tan(math.asin(self._pull / GRAVITY)), 4),
            "bound_used": round(self._used, 4),
            "swing_used": round(self._swing, 4),
            "ellipse_used": round(self._ellipse, 4),
            "uncertified_time": round(self._uncertified, 3),
            "unnoticed_time": round(self._unnoticed, 3),
            "contact_certified": self._was_certified if self._car and self._car.contact else None,
            "rehearsals": self._rehearsals,
            "first_violation": self._first,
        }

    def _check_rest(self, tick: Tick, state: TrueState) -> None:
        said, vehicle = tick.decision.state, self._vehicle
        parked = said.certified and said.at_rest and tick.controller_state.at_rest
        self._parked = (self._parked or state.pose) if parked else None
        allowed = ROLLED * vehicle.body.wheelbase + 6 * vehicle.odometry.position_error
        if self._parked and (beyond := state.pose.distance(self._parked) - allowed) > 0:
            self._violate("rolling", tick.now, state, beyond)

    def _frame_of(self, view: View | None, now: Pose) -> Pose:
        """Return where the frame lay when a zone was certified. One that is shown again is still fixed there."""
        if view is None:
            return now
        if (frame := next((frame for zone, frame in self._frames if zone is view.zone), None)) is None:
            self._frames.append((view.zone, frame := now))
        return frame

    def _check(self, view: View, state: TrueState, now: float, kind: str) -> bool:
        """Return whether the body is in the zone. Slack is measured only as far as could raise the share used."""
        pose = self._to_zone.compose(state.pose)
        spare = slack(view.zone, self._vehicle.body, pose, max(1 - self._used, 0.0) * view.bound)
        if view.bound > 0:
            self._used = max(self._used, 1 - spare / view.bound)
        if isinstance(view, CertificateView):
            self._swing = max(self._swing, self._swing_from(view.certificate.funnel, pose) / view.bound)
        if spare < 0:
            self._violate(kind, now, state, -spare)
        return spare >= 0

    def _swing_from(self, funnel: Array, pose: Pose) -> float:
        """Return how far (m) either end of the body is beside where it would be on the nominal track.

        A car that is ahead of the nearest row has either driven on round the bend, or was misplaced by the odometry's
        noise, and so has not turned. The bound allows for both, so the lesser swing counts.
        """
        nearest = funnel[((funnel[:, X] - pose.x) ** 2 + (funnel[:, Y] - pose.y) ** 2).argmin()]
        along, offset, heading = Pose(*nearest[X : ANGLE + 1].tolist()).inverse().compose(pose)
        ends = self._vehicle.body.front, -self._vehicle.body.rear
        return min(
            max(abs(offset - along * turn / 2 + end * math.sin(heading - turn)) for end in ends)
            for turn in (0.0, along * nearest.item(BEND))
        )

    def _beyond_ellipse(self, view: View, state: TrueState) -> float:
        """Return at least how far (m) the rear axle is outside the ellipse for this moment, if there is one."""
        stamps, half_tick = view.stop[:, 0], 0.5 / self._vehicle.timing.rate
        if not len(stamps):
            return 0.0
        row = int(np.abs(stamps - state.t).argmin())
        if abs(stamps[row] - state.t) > half_tick and state.t < stamps[-1]:
            return 0.0
        _, x, y, yaw, along, across = view.stop[row].tolist()
        local = Pose(x, y, yaw).inverse().compose(self._to_zone.compose(state.pose))
        used = math.hypot(local.x / along, local.y / across)
        self._ellipse = max(self._ellipse, used)
        return float((used - 1) * min(along, across))

    def _violate(self, kind: str, now: float, state: TrueState, depth: float) -> None:
        self._violations[kind] += 1
        if self._first is None:
            self._first = {"kind": kind, "found_at": round(now, 3), "depth": depth, "state": state._asdict()}

    def _rehearse(self, tick: Tick) -> Iterator[TrueState]:
        """Yield the true state at each tick of a copy of the car that hears no more from the governor."""
        # Every other stop is made with no scans, as if matching had failed at its start.
        simulator = tick.simulator.fork(scans=self._rehearsals % 2 == 0 and self._vehicle.odometry.scan_matching)
        plant, rate = simulator.plant, self._vehicle.timing.rate
        plant.hazards = plant.hazards._replace(handovers=())
        odometer, controller = copy.deepcopy((tick.odometer, tick.controller), {id(self._vehicle): self._vehicle})
        odometer = odometer or PlainOdometer()
        now = busy = tick.now
        ticks = round(now * rate)
        phase = now - ticks / rate  # After a tick that came early, the others count from there.
        yield (last := plant.state)
        held = last
        while now < busy + SETTLED:
            ticks += 1
            now = phase + ticks / rate
            for message in simulator.advance(now):
                if isinstance(message, Scan):
                    odometer.on_scan(message)
                elif isinstance(message, Cloud):
                    odometer.on_cloud(message)
                elif isinstance(message, Imu):
                    odometer.on_imu(message)
                else:
                    controller.on_odometry(odometer.on_odometry(message))
            state, self._pull = plant.state, max(self._pull, abs(plant.pull))
            command, reported = controller.step(now)
            plant.command(command)
            odometer.on_command(command)
            # A stale reference hides the reason STEERING, so wheels that still turn count too.
            turning = reported.reason is Reason.STEERING or abs(state.steering - last.steering) * rate > 0.01
            held = held if state.pose.distance(held.pose) < STILL else state
            if turning or not ((plant.at_rest or state.t - held.t > STILL_TIME) and reported.at_rest):
                busy = now
                yield state
            last = state
        yield last
