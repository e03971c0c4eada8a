"""Paths to a goal that ordinary driving would miss: the car lines up early, and drives the rest slowly and straight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from govnav.control.base_controller import least_step
from govnav.control.finish import TIGHT_POLE
from govnav.geometry import Array, Pose, transform, wrap
from govnav.mapping import occupancy
from govnav.mapping.obstacles import Box, body_clearance
from govnav.planning.goal import Failure, Goal, PlanningError
from govnav.planning.path import DIRECTION, YAW, arc_lengths, assess, pose_of, split_legs
from govnav.planning.pipeline import Diligence, Draft, bend_to, make_path, total_cost, with_ends
from govnav.planning.rules import Ends, Rules
from govnav.planning.search.hybrid import Scene, Start
from govnav.planning.search.visibility import SEEN, worst_cover
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import SLOW, STATIONS_PER_WHEELBASE, across_gains

LEFT_OVER = 0.25
"""The share of the tolerance that may be left of an offset. The rest is for the stop and the localization."""
SHORTEST, LONGEST = 1.0, 3.5
"""Wheelbases of straight line. The longest leaves a hundredth of an offset."""
SHARES = 1.0, 0.6, 0.35
"""The shares of that line which are tried, where the whole does not fit or cannot be got to."""
RELUCTANCE = 3.0
"""How many times its usual cost a change of direction has. Someone who watches takes each for a miss."""
SKIMPING = 2 * RELUCTANCE
"""The usual changes of direction that having no line at all would cost: the two of a second approach."""
CAPTURE, CAPTURE_HEADING = 1.5, 0.1
"""Stations and rad off the line within which a car is on it. The governor takes a plan that begins a little further."""
FAR = 3.0
"""Lengths of the line beyond which the car is not on it."""
STEERING = 0.3
"""Wheelbases that the car may cover while its wheels turn by a radian. Tight tracking then keeps within their rate."""
PACE = 0.7
"""Wheelbases a second on the line, at most. The localization then has a few seconds to settle."""
DOUBT = 0.5
"""The share of the least clearance by which the map may misplace what the car docks at. The governor decides there."""
BENDING = 0.1
"""The share of the tightest planned curvature that may be added to follow a line that has moved."""
TURNING_ROOM = 1.5
"""Turning radii that a car which looks at a dock keeps before its nose, so that it can turn away without backing."""
RUN_IN = 0.6
"""The share of the distance in which the wheels come straight from full lock that is driven before the line."""


def _straying(vehicle: Vehicle) -> float:
    """Return how far (m) from the end of a path ordinary driving may stop.

    Its steering has no integral action, so a steady error of the wheels leaves an offset, however slow the car is.
    """
    drive, (by_offset, by_heading, by_excess) = vehicle.drive, across_gains(vehicle, SLOW * vehicle.top_speed).tolist()
    bend, braking = vehicle.steering.error / vehicle.body.wheelbase, vehicle.top_speed**2 / (2 * drive.acceleration)
    across = (bend * by_excess + vehicle.odometry.heading_error * by_heading) / by_offset
    return math.hypot(across, drive.gain_error * braking)


def is_precise(vehicle: Vehicle, rules: Rules, goal: Goal) -> bool:
    """Return whether a goal's tolerance is tighter than ordinary driving keeps to."""
    askew = goal.yaw is not None and rules.heading_tolerance < 2 * vehicle.steering.error
    return askew or rules.position_tolerance < _straying(vehicle)


@dataclass(frozen=True)
class Line:
    """The line through the pose `end`, which is driven forwards if `way` is 1 and backwards if it is -1."""

    end: Pose
    way: float

    def place(self, pose: Pose) -> tuple[float, float, float]:
        """Return how far (m) a pose is short of the end, how far it is to one side, and its heading's error (rad)."""
        along, across, turn = self.end.inverse().compose(pose)
        return -self.way * along, across, wrap(turn)

    def rows(self, first: float, last: float, spacing: float) -> Array:
        """Return the leg from one distance (m) short of the end to another."""
        along = -self.way * np.linspace(first, last, max(math.ceil(abs(first - last) / spacing), 1) + 1)
        places = transform(self.end, np.column_stack([along, np.zeros(len(along))]))
        direction = self.way if first > last else -self.way
        return np.column_stack([places, np.tile((self.end.yaw, 0.0, direction), (len(along), 1))])


class Approach:
    """Plans for one vehicle and tolerance. While `must_back_out`, a car on the line does not simply drive on.

    A car that is blind behind faces a line before it backs along it, if it has not seen it or `must_look`.
    """

    def __init__(self, vehicle: Vehicle, rules: Rules) -> None:
        self._wheelbase, self._rules = vehicle.body.wheelbase, rules
        self._vehicle, self.must_back_out = vehicle, False
        self.must_look = self.has_looked = False
        self.looking_at: Line | None = None
        self.spacing = min(self._wheelbase / STATIONS_PER_WHEELBASE, rules.spacing)
        self.capture = CAPTURE * self._wheelbase / STATIONS_PER_WHEELBASE
        self.length = max(self._settling(max(_straying(vehicle), self.capture), 0.0), SHORTEST * self._wheelbase)
        self._speed = min(SLOW * vehicle.top_speed, self._wheelbase * min(STEERING * vehicle.steering.rate, PACE))

    def make_path(
        self, scene: Scene, start: Start, goal: Goal, diligence: Diligence = Diligence.FULL, **options: Any
    ) -> Draft:
        """Return what `pipeline.make_path` does, but ending in a straight line wherever one fits."""
        ordinary = None
        if (yaw := goal.yaw) is None and (yaw := self._aimed_at(start, goal)) is None:
            ordinary = make_path(scene, start, goal, diligence, **options)
            if not ordinary.complete:
                return ordinary
            yaw = float(ordinary.path[-1, YAW])
        ways = [way for way in (1.0, -1.0) if way * goal.approach >= 0 and (way > 0 or scene.rules.reverse < math.inf)]
        if not ways:
            raise PlanningError(Failure.INVALID_GOAL, "the goal is to be approached backwards, which this car may not")
        lines = [Line(Pose(goal.x, goal.y, yaw), way) for way in ways]
        failure = PlanningError(Failure.GOAL_OCCUPIED, "the straight way into the goal is not free")
        for effort in dict.fromkeys((Diligence.QUICK, diligence)):
            found: list[tuple[float, Draft]] = []
            for line in lines:
                try:
                    found.append(self._along(scene, start, goal, line, effort, options))
                except PlanningError as error:
                    failure = failure if error.failure is Failure.GOAL_OCCUPIED else error
            if found:
                return min(found, key=lambda pair: pair[0])[1]
        if goal.approach or (diligence is Diligence.QUICK and failure.failure is not Failure.GOAL_OCCUPIED):
            raise failure
        return ordinary or make_path(scene, start, goal, diligence, **options)

    def paced(self, draft: Draft) -> Draft:
        """Return a draft with the speeds of a final approach, if it leads to the goal."""
        if not draft.complete:
            return replace(draft, speeds=None)
        left = arc_lengths(draft.path[::-1])[::-1]
        slow = left <= min(max(draft.line, self._wheelbase), self.length) + self.spacing / 2
        if draft.line and len(legs := split_legs(draft.path)) == 2 and not legs[0][:, 3].any():
            slow[:] = True  # The car backs out along the line.
        return replace(draft, speeds=np.where(slow, self._speed, self._vehicle.top_speed))

    def shifted(self, draft: Draft, start: Start, change: Pose) -> Draft | None:
        """Return a draft of one leg from `start`, with `change` composed onto its line, if a gentle S leads there."""
        path = draft.path.copy()
        path[0, :3] = start[:3]
        path[:, YAW], lengths = np.unwrap(path[:, YAW]), arc_lengths(path)
        if (before := lengths[-1] - draft.line) < self._wheelbase:
            return None
        moves, done = transform(change, path[:, :2]) - path[:, :2], np.minimum(lengths / before, 1.0)
        across = moves[:, 1] * np.cos(path[:, YAW]) - moves[:, 0] * np.sin(path[:, YAW])
        # The share of the change rises as a cycloid does, which begins and ends with no curvature.
        share, rate = done - np.sin(math.tau * done) / math.tau, (1 - np.cos(math.tau * done)) / before
        if math.tau * np.abs(across[done < 1]).max() / before**2 > BENDING / self._rules.radius:
            return None
        path[:, :2] += share[:, None] * moves
        path[:, YAW] += share * wrap(change.yaw) + path[:, DIRECTION] * rate * across
        x, y, _ = pose_of(path[-1])
        return replace(draft, path=path, ends=draft.ends._replace(goal_x=x, goal_y=y), tolls=None)

    def is_clear(self, scene: Scene, rows: Array) -> bool:
        """Return whether the map leaves room along rows of a line, but for doubt about what lies at its ends."""
        rules = self._shortened(scene.rules, DOUBT * scene.rules.least)
        last = pose_of(rows[-1])
        room = body_clearance(scene.obstacles, rules.body, *last, rules.ample)
        ends = with_ends(scene._replace(rules=rules), Start(*pose_of(rows[0]), 0.0, 0.0), last.x, last.y, room).ends
        found = assess(rows, scene.obstacles, rules, ends)
        return bool(found[:, 0].min() > 0 and found[:, 1].min() >= -DOUBT * rules.least)

    def is_seen(self, scene: Scene, line: Line) -> bool:
        """Return whether the lidar has shown the way along a line, with a margin that ends short of the dock."""
        rules, rows = scene.rules, line.rows(self.length, 0.0, scene.rules.spacing)
        rules = self._shortened(rules, rules.least + 2 * rules.spacing)
        return worst_cover(scene.sight._replace(flag=occupancy.SEEN, flank=0.0), rules, rows) == SEEN

    def rest_of(self, scene: Scene, line: Line, start: Start, out: float = 0.0) -> Draft:
        """Return the draft along a line from beside a start, which first backs to `out` (m) short of the end."""
        short = line.place(Pose(*start[:3]))[0]
        legs = [line.rows(short, out, self.spacing)] if out > short else []
        path = np.concatenate([*legs, line.rows(max(short, out), 0.0, self.spacing)])
        return Draft(path, self._ends(scene, start, line), line=max(short, out))

    def _along(
        self, scene: Scene, start: Start, goal: Goal, line: Line, diligence: Diligence, options: dict[str, Any]
    ) -> tuple[float, Draft]:
        """Return the best draft that ends along a line, after its cost. Raises `PlanningError`."""
        rules, blind = scene.rules, line.way < 0 and not scene.sight.looks_back
        shares = [share for share in SHARES if self.is_clear(scene, line.rows(share * self.length, 0.0, self.spacing))]

        # A car that leaves a dock has no room to look, and must not drive on into it.
        may_look = blind and shares and not goal.via and is_precise(self._vehicle, self._rules, goal)
        if may_look and (self.must_look or not (self.has_looked or self.is_seen(scene, line))):
            return math.inf, self._look(scene, start, line, diligence, options)

        def priced(draft: Draft, share: float) -> tuple[float, Draft]:
            cusps = RELUCTANCE * (start.direction * draft.path[0, DIRECTION] < 0) + blind + SKIMPING * (1 - share)
            cusps += (RELUCTANCE - 1) * (len(split_legs(draft.path)) - 1)
            return total_cost(scene, draft) + cusps * rules.cusp, draft

        if not goal.via and (draft := self._from_line(scene, start, line, max(shares, default=0.0) * self.length)):
            return priced(draft, 1.0)
        failure = PlanningError(Failure.GOAL_OCCUPIED, "the straight way into the goal is not free")
        # A shorter line often ends in a second approach, so only a thorough search may settle for one.
        for share in shares[:1] if diligence is Diligence.QUICK else shares:
            try:
                return priced(self._line_up(scene, start, goal, line, share, diligence, options), share)
            except PlanningError as error:
                failure = error
        raise failure

    def _from_line(self, scene: Scene, start: Start, line: Line, free: float) -> Draft | None:
        """Return the draft for a car that is on a line, of which `free` (m) is known to be clear."""
        short, across, turn = line.place(Pose(*start[:3]))
        if abs(across) > self.capture or abs(turn) > CAPTURE_HEADING or not -self.capture < short < FAR * self.length:
            return None
        needed, out = max(self._settling(abs(across), abs(turn)), 2 * least_step(self._vehicle)), 0.0
        if short < min(needed, SHARES[-1] * self.length) or self.must_back_out:
            out = min(max(needed, SHARES[1] * self.length), free)
            if out < short + 2 * least_step(self._vehicle) or scene.rules.reverse == math.inf:
                return None
        draft = self.rest_of(scene, line, start, out)
        if not all(self.is_clear(scene, leg) for leg in split_legs(draft.path)):
            return None
        if not math.isnan(start.curvature):  # A moving car's plan must go on from its committed rows.
            first = split_legs(draft.path)[0]
            first[:] = bend_to(first, Pose(*start[:3]), first[-1], self._wheelbase)
        return draft

    def _line_up(
        self,
        scene: Scene,
        start: Start,
        goal: Goal,
        line: Line,
        share: float,
        effort: Diligence,
        options: dict[str, Any],
    ) -> Draft:
        """Return the draft that is searched to the beginning of a share of the line, and goes on along that."""
        rules, length = scene.rules, share * self.length
        run_in = RUN_IN / (rules.radius * rules.slope)
        staging = line.end.compose(Pose(-line.way * (length + run_in), 0.0, 0.0))
        exact = rules._replace(
            position_tolerance=self.capture / 4, heading_tolerance=CAPTURE_HEADING / 4, cusp=RELUCTANCE * rules.cusp
        )
        draft = make_path(
            scene._replace(rules=exact), start, Goal(*staging, goal.via), effort, run_on=line.way * run_in, **options
        )
        if not draft.complete:
            return replace(draft, beyond=draft.beyond + length + run_in)
        short, across, turn = line.place(pose_of(draft.path[-1]))
        if abs(across) > self.capture or abs(turn) > CAPTURE_HEADING or short < length / 2:
            raise PlanningError(Failure.NO_PATH, "there is no smooth way into the straight approach to the goal")
        rows = line.rows(short, 0.0, self.spacing)
        rows[:, YAW] += math.tau * round((draft.path[-1, YAW] - rows[0, YAW]) / math.tau)
        *legs, last = split_legs(draft.path)
        last = bend_to(last, last[0], rows[0], rules.radius)
        path = np.concatenate([*legs, last[:-1], rows])
        return replace(draft, path=path, ends=self._ends(scene, start, line), line=short)

    def _look(self, scene: Scene, start: Start, line: Line, diligence: Diligence, options: dict[str, Any]) -> Draft:
        """Return a draft that turns the car to face the line that it is to back along, or raise `PlanningError`."""
        self.looking_at, rules = line, scene.rules
        away = TURNING_ROOM * rules.radius if self.must_look else max(self.length, TURNING_ROOM * rules.radius)
        spot = line.end.compose(Pose(away + rules.body.front, 0.0, math.pi))
        # A car that comes from afar has the line in view on its way, whichever way it then points.
        faces = self.must_look or math.dist(start[:2], spot[:2]) < 2 * rules.radius
        goal = Goal(spot.x, spot.y, spot.yaw if faces else None)
        loose = scene.rules._replace(position_tolerance=scene.rules.radius / 2, heading_tolerance=1.0)
        loose = loose._replace(cusp=RELUCTANCE * loose.cusp)
        draft = make_path(scene._replace(rules=loose), start, goal, diligence, **options)
        return replace(draft, complete=False, beyond=draft.beyond + self.length, exploring=draft.complete)

    def _aimed_at(self, start: Start, goal: Goal) -> float | None:
        """Return the heading at a goal that a car is already in line with."""
        along, across, _ = Pose(*start[:3]).inverse().compose(Pose(goal.x, goal.y, 0.0))
        if goal.via or abs(across) > self.capture or abs(along) > FAR * self.length:
            return None
        return start.yaw + across / math.copysign(max(abs(along), self.length), along)

    def _settling(self, offset: float, turn: float) -> float:
        """Return the length (m) in which tight tracking brings an offset (m) and a heading (rad) within bounds.

        Its three poles leave `(1 + x + x²/2) exp(-x)` of an offset, whose inverse is close to the line below.
        """
        pole, rules = TIGHT_POLE / self._wheelbase, self._rules
        allowed = LEFT_OVER * min(rules.position_tolerance, 2 * rules.heading_tolerance / pole)
        excess = (offset + turn / pole) / allowed
        return 0.0 if excess < 1 else min((1.7 + 1.45 * math.log(excess)) / pole, LONGEST * self._wheelbase)

    @staticmethod
    def _shortened(rules: Rules, by: float) -> Rules:
        return rules._replace(body=Box(rules.body.rear - by, rules.body.front - by, rules.body.side))

    @staticmethod
    def _ends(scene: Scene, start: Start, line: Line) -> Ends:
        room = body_clearance(scene.obstacles, scene.rules.body, *line.end, scene.rules.ample)
        return with_ends(scene, start, line.end.x, line.end.y, room).ends
