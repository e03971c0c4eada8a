"""What lies beside and beyond a certified stop: how far its zone could go on, and where the next should swerve to.

A fast stop's zone is a cone. Only its first ticks are ordinarily driven, so the rest may bend towards whichever side
has room. Nothing here is trusted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from govnav.certify.single_track import middle
from govnav.certify.types import Certificate, Refusal
from govnav.compiled import kernel, leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array
from govnav.leg import Leg
from govnav.perception.inputs import Inputs
from govnav.propose.drafting import Situation
from govnav.propose.route import CURVATURE
from govnav.propose.steering import Swerve
from govnav.propose.stop import HOLD
from govnav.propose.swing import FRONT, OFFSET, REAR, Extent, swing_of, trapezoids
from govnav.vehicle import TYRE_RANGE, Vehicle

NARROW = 0.05
"""Widths of the car by which a zone may widen to each side, before a swerve is worth it."""
REACH = 1.5
"""How far a swerve may move the cone's end, over what that has widened by beyond `NARROW`."""
TILT = 0.3
"""rad of heading error up to which a swerve may take the cone. Beyond that, it lengthens the stop too much."""
GRIP = 0.85
"""The share of the tyres' range that a swerve may use."""
SPARE = 0.15
"""The share of the cone's widening that is left between it and an obstacle, so that the car can speed up."""
LEEWAY = 0.15
"""Lengths of the cone by which it may go on where it does not fit, since it narrows as the car slows."""
ANSWER = 1.3
"""How much the car is taken to turn, over what a swerve asks for."""
SOON = 3
"""Ticks of driving for which a swerve is chosen."""
STRIDE = 2
"""Stations from one measurement of the room to the next."""


class Cone(NamedTuple):
    """A `swing` whose rows are `spacing` (m) apart from the car on, and the swerve that it was bounded with."""

    swing: Array
    spacing: float
    swerve: Swerve
    body: Extent


class Choice(NamedTuple):
    """The swerves (1/m) that are `allowed`, the one that centres the cone on the path, and how much to keep `spare`.

    No obstacle further than `reach` (m) from the body matters.
    """

    allowed: Interval
    centred: float
    spare: float
    reach: float


@leaf
def _driven(cone: Cone, station: int) -> float:
    return max(station * cone.spacing - cone.swerve.start - cone.swerve.ramp / 2, 0.0)


@leaf
def _sway(cone: Cone, station: int, ahead: float) -> float:
    """Return how far (m) a swerve of 1/m moves a point `ahead` (m) of the rear axle at a station."""
    return ANSWER * _driven(cone, station) * (_driven(cone, station) / 2 + ahead)


@kernel
def _survey(cone: Cone, bends: Array, direction: int, grip: float) -> tuple[Choice, Array]:
    """Return the choice of swerves, given the path's curvatures and the largest (1/m) that the tyres allow.

    Two rows of swing follow, both centred: the cone's last, and the widest that no swerve can make up for.
    """
    swing, body, now, last = cone.swing, cone.body, cone.swerve.curvature, len(cone.swing) - 1
    widths, least_bend, most_bend = np.empty(len(swing)), math.inf, -math.inf
    for station in range(len(swing)):
        widths[station] = (
            swing[station, FRONT + 1] - swing[station, FRONT] - swing[0, FRONT + 1] + swing[0, FRONT]
        ) / 2
    for bend in bends:
        least_bend, most_bend = min(least_bend, direction * bend), max(most_bend, direction * bend)
    narrow, shift, tip = 2 * NARROW * body.half_width, _sway(cone, last, body.ahead), swing[last]
    rows, choice, first = np.empty((2, swing.shape[1])), Choice(Interval(0.0, 0.0), 0.0, 0.0, 0.0), last
    if widths[last] > narrow and shift > 0 and grip > 0:
        first, most = 0, REACH * (widths[last] - narrow) / shift
        while not widths[first] > narrow:
            first += 1
        turn = ANSWER * _driven(cone, last)
        right = now - (TILT + (tip[FRONT] - tip[OFFSET]) / body.ahead) / turn
        left = now + (TILT - (tip[FRONT + 1] - tip[OFFSET + 1]) / body.ahead) / turn
        right, left = min(right, (right + left) / 2), max(left, (right + left) / 2)
        low = max(-most, min(-grip - least_bend, 0.0))
        high = min(most, max(grip - most_bend, 0.0))
        low, high = min(max(right, low), high), min(max(left, low), high)
        centred = min(max(now - (tip[FRONT] + tip[FRONT + 1]) / (2 * shift), low), high)
        reach = (1 + REACH) * widths[last] + 2 * body.half_width
        choice = Choice(Interval(low, high), centred, SPARE * widths[last] / shift, reach)
    for row, station in enumerate((last, first)):
        for column in range(swing.shape[1]):
            rows[row, column] = swing[station, column]
        for column, ahead in ((FRONT, body.ahead), (REAR, -body.behind), (OFFSET, 0.0)):
            for side in range(2):
                rows[row, column + side] += (choice.centred - now) * _sway(cone, station, ahead)
    return choice, rows


@kernel
def _flanks(nodes: Array, row: int, count: int, direction: int, body: Extent) -> Array:
    """Return rays (x, y, cos, sin) out of the body: by stride, by nose or axle, and to the right or the left."""
    rays = np.empty((4 * count, 4))
    for index in range(count):
        node = nodes[min(row + STRIDE * index, len(nodes) - 1)]
        cos, sin = direction * math.cos(node[2]), direction * math.sin(node[2])
        for end in range(2):
            for side in range(2):
                along, sign, ray = body.ahead * (1 - end), 2 * side - 1, rays[4 * index + 2 * end + side]
                ray[0] = node[0] + cos * along - sin * sign * body.half_width
                ray[1] = node[1] + sin * along + cos * sign * body.half_width
                ray[2], ray[3] = -sin * sign, cos * sign
    return rays


@leaf
def _fitting(cone: Cone, gaps: Array, stride: int) -> Interval:
    """Return the swerves (1/m) that keep the cone, moved on by some strides, within the free lengths of `_flanks`."""
    last, least, most, pad = len(cone.swing) - 1, -math.inf, math.inf, cone.spacing / 2
    for index in range(last // STRIDE + 1):
        station = last % STRIDE + STRIDE * index
        for end, column in enumerate((FRONT, OFFSET)):
            shift, ray = _sway(cone, station, cone.body.ahead * (1 - end)), 4 * (stride + index) + 2 * end
            if shift > 0.2 * cone.body.ahead**2:
                least = max(least, (pad - gaps[ray] - cone.swing[station, column]) / shift)
                most = min(most, (gaps[ray + 1] - pad - cone.swing[station, column + 1]) / shift)
    return Interval(cone.swerve.curvature + least, cone.swerve.curvature + most)


@kernel
def _thread(cone: Cone, gaps: Array, choice: Choice, soon: int) -> tuple[float, float]:
    """Return the least swerve that suits the first `soon` strides, and how far (m) the cone can go on with any."""
    best, (low, high), strides = choice.centred, choice.allowed, len(gaps) // 4 - (len(cone.swing) - 1) // STRIDE
    for stride in range(min(soon, strides - 1), -1, -1):
        fit = _fitting(cone, gaps, stride)
        best = min(max(best, min(fit.low + choice.spare, middle(fit))), max(fit.high - choice.spare, middle(fit)))
    best = min(max(best, low), high)
    for stride in range(strides):
        fit = _fitting(cone, gaps, stride)
        if max(fit.low, low) > min(fit.high, high):
            return best, (stride * STRIDE + LEEWAY * len(cone.swing)) * cone.spacing
    return best, math.inf


class Outlook:
    """Looks round each certificate, and chooses the next one's swerve. It `is_threading` if obstacles decide that."""

    def __init__(self, vehicle: Vehicle, inputs: Inputs) -> None:
        body, self._vehicle, self._inputs = vehicle.body, vehicle, inputs
        self._bodies = {
            1: Extent(body.front, body.rear, body.width / 2),
            -1: Extent(body.rear, body.front, body.width / 2),
        }
        self._period, self._curvature, self.is_threading = 1 / vehicle.timing.rate, 0.0, False
        self.needs_memory = False
        """Whether the last look counted on space that is only remembered."""
        # Compile the kernels now, and not when the car first drives fast.
        cone = Cone(np.zeros((2, 7)), 1.0, Swerve(0.0, 1.0, 0.0), self._bodies[1])
        choice, _ = _survey(cone, np.zeros(2), 1, 0.0)
        _thread(cone, inputs.free_space.free_lengths(_flanks(np.zeros((1, 4)), 0, 1, 1, cone.body), 0.0), choice, 0)

    def swerve(self, now: Situation) -> Swerve:
        """Return the swerve of a stop, which begins where the next reference will have taken over."""
        motion = now.motion
        driven = motion.speed * self._period * (HOLD + motion.late)
        return Swerve(driven, self._vehicle.body.wheelbase / 2, 0.0 if motion.is_parked else self._curvature)

    def look(self, now: Situation, certificate: Certificate, spare: float) -> tuple[float, Refusal | None]:
        """Return how far (m) a zone could be moved on, looking `spare` (m) beyond it, and what is in its way."""
        leg, speed, state = now.route.leg, now.motion.speed, certificate.state
        body, funnel = self._bodies[leg.direction], certificate.funnel[len(state.committed) :]
        swing = swing_of(funnel, leg.nodes, now.place.row, leg.direction, body, leg.spacing, state.sensors.position)
        row, count = min(max(round(now.place.row), 0), len(now.route.shape) - 1), len(swing)
        further = max(min(int(spare / leg.spacing), len(leg.nodes) - row - count - 1), 0)
        cone = Cone(swing, leg.spacing, self.swerve(now), body)
        # The room that is measured below knows nothing of keep-outs.
        grip = 0.0
        if speed > 0 and not self._inputs.restrictions.keep_outs:
            grip = GRIP * TYRE_RANGE * min(self._vehicle.drive.lateral_acceleration, now.limits.turning) / speed**2
        choice, rows = _survey(cone, now.route.shape[row : row + count, CURVATURE].copy(), leg.direction, grip)

        self._curvature = choice.centred
        if not (self.is_threading and choice.reach):
            room, ahead = self._go_on(leg, now.place.row + count, rows[:1], further)
            if ahead is None or not choice.reach:
                self.is_threading = False
                return room, ahead
        strides, soon = (count + further - 1) // STRIDE + 1, SOON * speed * self._period / (STRIDE * leg.spacing)
        rays = _flanks(leg.nodes, row + (count - 1) % STRIDE, strides, leg.direction, cone.body)
        gaps = self._inputs.free_space.free_lengths(rays, choice.reach)
        self._curvature, threaded = _thread(cone, gaps, choice, math.ceil(soon))
        self.is_threading = self._curvature != choice.centred
        room, ahead = self._go_on(leg, now.place.row + count, rows[1:], further)
        return min(room, threaded), ahead

    def _go_on(self, leg: Leg, row: float, swing: Array, further: int) -> tuple[float, Refusal | None]:
        """Try some further stations from a row on, with one row of swing."""
        self.needs_memory = False
        if further:
            body = self._bodies[leg.direction]
            zone = trapezoids(swing, further - 1, leg.nodes, row, leg.direction, body, leg.spacing)
            self.needs_memory = self._inputs.needs_memory(zone, leg.direction)
            if (blocked := self._inputs.first_blocked(zone, leg.direction)) is not None:
                return (blocked.index + 0.5) * leg.spacing, Refusal(blocked.reason, blocked.point)
        return math.inf, None
