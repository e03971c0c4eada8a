"""The task of driving a route: how far along it the car is, and how well it has kept to it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Array, Pose
from govnav.messages import GovernorState
from govnav.planning.following.fitting import fit
from govnav.planning.following.line import DWELL, ENDLESS, SPEED, Line
from govnav.planning.following.sketch import final_heading, from_car
from govnav.planning.goal import Failure, Goal, PlanningError, Status
from govnav.planning.mission.admission import check_reach
from govnav.planning.mission.roles import Context
from govnav.planning.path import CURVATURE, DIRECTION, YAW, advance, moved_poses, nearest_row, pose_of
from govnav.planning.route import Route
from govnav.vehicle import Vehicle
from govnav.vehicle.tuning import CREEP

WIDTHS = 5.0
"""Widths of the vehicle that it may leave a line by, unless its file says. That is enough to pass another of its kind
at speed, where the line hugs a wall."""
LOOK = 4.0
"""Turning radii of the line, to either side, in which the car is looked for. No loop that it can drive is as short."""
BESIDE, ALIGNED = 0.7, 0.5
"""Turning radii beyond the leeway, and the cosine of the angle, within which a car goes along the line."""
JOINED = 0.2
"""Turning radii from the line within which the car has joined it, and by which it may then exceed its leeway."""
SHORT_CUT = 2.0
"""The most of a route that another driver is taken to have left behind, for each metre driven."""
RUN_UP = 2.0
"""Turning radii by which a leg's first arc is continued backwards, for a car that stands before it."""
START_LINE = 2.0
"""Turning radii before a loop's first point within which a car is taken to have been put down on it."""
IDENTITY = Pose(0.0, 0.0, 0.0)


def leeway(vehicle: Vehicle) -> float:
    """Return how far (m) a vehicle may leave a route."""
    return WIDTHS * vehicle.body.width if vehicle.goal.leeway is None else vehicle.goal.leeway


def end_of(route: Route) -> Goal:
    """Return where a route without laps ends."""
    return Goal(float(route.points[-1, 0]), float(route.points[-1, 1]), final_heading(route))


class Tour:
    """A `Task`. The car is at `row` of the line, on the leg between the rows `leg`.

    The line stays in the frame in which it was given, so it costs nothing when the localization moves it.
    """

    _line: Line

    def __init__(self, context: Context, route: Route) -> None:
        self.route, self.leeway, self._context, self._rules = route, leeway(context.vehicle), context, context.rules
        self.row = self._first = self._last = 0
        self.leg, self.is_joined, self.is_driven = (0, 0), False, False
        self._end, self._frame, self._pose = end_of(route), IDENTITY, IDENTITY
        self._is_begun, self._strayed, self._stop, self._passed = False, 0.0, 0.0, 0.0
        self._jumped = self._lent = 0.0
        """How far (m) the localization and another driver have moved the car since it was last found on the line."""

    @property
    def goal(self) -> Goal:
        return self._end.moved(self._frame)

    @property
    def remaining(self) -> float:
        """The length (m) from the car to the end of the route or, if it has none, of the lap."""
        if not self._is_begun or self.is_driven:
            return 0.0
        last = self._first + (self._laps + 1) * len(self._line.rows) if self._last == ENDLESS else self._last
        return self._line.s(last) - self._line.s(self.row)

    @property
    def left_of_leg(self) -> float:
        """The length (m) from the car to where it next comes to rest."""
        return self._line.s(self.leg[1]) - self._line.s(self.row)

    @property
    def direction(self) -> float:
        """1 if the leg is driven forwards, and -1 if backwards."""
        return float(self._line.rows[self.row % len(self._line.rows), DIRECTION])

    @property
    def speed(self) -> float:
        """The highest speed (m/s) that the route has near the car."""
        near = [LOOK * self._rules.radius] * 2
        return float(self._line.stretch(*self._span(*near))[:, SPEED].max()) if self._is_begun else math.inf

    def window(self, behind: float, ahead: float) -> tuple[Array, int, bool]:
        """Return the leg's rows within these distances (m) of the car, the car's row, and whether the leg ends."""
        line, rules = self._line, self._rules
        first, last = self._span(behind, ahead)
        rows = line.stretch(first, last)
        lacking = min(behind - line.s(self.row) + line.s(first), RUN_UP * rules.radius) if first == self.leg[0] else 0
        run_up = np.repeat(rows[:1], max(int(lacking / rules.spacing), 0), axis=0)
        for back, row in enumerate(run_up[::-1], 1):
            row[:3] = advance(*pose_of(row), row[CURVATURE], -row[DIRECTION] * back * rules.spacing)
        rows = moved_poses(self._frame, np.concatenate([run_up, rows]))
        return rows, len(run_up) + self.row - first, last == self.leg[1]

    def end_leg(self) -> None:
        """Note that the car has come to rest at the end of its leg."""
        last = self.leg[1]
        self._stop = float(self._line.rows[last % len(self._line.rows), DWELL])
        self.is_driven = last == self._last
        self._place(last if self.is_driven else last + 1)

    def begin(self, pose: Pose) -> None:
        vehicle, car = self._context.vehicle, self._frame.inverse().compose(pose)
        route = from_car(self.route, car, self._rules) if self.route.laps is None else self.route
        check_reach(car, route.points[[nearest_row(route.points, car.x, car.y)]], self._rules)
        line, self._pose = fit(route, car, self._rules, vehicle.top_speed), pose
        if line is None:
            self.is_driven = True
            return
        line.rows[:, SPEED] = line.rows[:, SPEED].clip(min=max(CREEP, vehicle.drive.dead_band))
        self._line, self._last, self._is_begun = line, len(line.rows) - 1, True
        if route.laps is not None:
            turned = self._rules.radius * (1 - np.cos(line.rows[:, YAW] - car.yaw))
            self._first = int(np.argmin(np.hypot(line.rows[:, 0] - car.x, line.rows[:, 1] - car.y) + turned / 2))
            count, ahead = len(line.rows), line.row(line.s(self._first) + START_LINE * self._rules.radius)
            misses = np.hypot(*(line.stretch(self._first, ahead)[:, :2] - route.points[0]).T)
            end = self._first + int(misses.argmin()) * bool(misses.min() < JOINED * self._rules.radius)
            self._last = ENDLESS if math.isinf(route.laps) else end + int(route.laps) * count
            self._end = Goal(*line.rows[end % count, :2].tolist())
        self._place(self._first)

    def move(self, change: Pose) -> None:
        self._frame = change.compose(self._frame)
        self._jumped += self._pose.distance(change.compose(self._pose))
        self.is_joined &= self._jumped < JOINED * self._rules.radius / 2

    def tick_off(self, now: float, pose: Pose, state: GovernorState) -> bool:
        driven, self._pose, radius = pose.distance(self._pose), pose, self._rules.radius
        if self.is_driven:
            return False
        if state.intervention is not None:
            self._lent, self.is_joined = self._lent + driven, False
            return False
        line, car = self._line, self._frame.inverse().compose(pose)
        if self._lent:
            reach, s, self._lent = SHORT_CUT * self._lent, line.s(self.row), 0.0
            first, last = max(line.row(s - reach / 2), self.leg[0]), min(line.row(s + reach), self._last)
            rows = line.stretch(first, last)
            distances = np.hypot(rows[:, 0] - car.x, rows[:, 1] - car.y)
            self._place(first + int(np.argmax(distances < distances.min() + JOINED * radius)))
        first, last = self._span(*[LOOK * radius + self._jumped + driven] * 2)
        rows = line.stretch(first, last)
        distances = np.hypot(rows[:, 0] - car.x, rows[:, 1] - car.y)
        nearest = int(np.argmin(np.where(np.cos(rows[:, YAW] - car.yaw) > ALIGNED, distances, distances + 1e6)))
        if math.cos(rows[nearest, YAW] - car.yaw) > ALIGNED and distances[nearest] < self.leeway + BESIDE * radius:
            self.row, self._jumped = first + nearest, 0.0
            self.is_joined |= bool(distances[nearest] < JOINED * radius)
        if self.is_joined:
            self._strayed = max(self._strayed, abs(pose_of(rows[distances.argmin()]).inverse().compose(car).y))
        if passed := line.s(self.row) > self._passed + LOOK * radius:
            self._passed = line.s(self.row)
        return passed

    def take_stop(self) -> float:
        stop, self._stop = self._stop, 0.0
        return stop

    def is_done(self, pose: Pose) -> bool:
        return self.is_driven and self._context.is_at(pose, self.goal)

    def check_kept(self) -> None:
        if self._strayed > self.leeway + JOINED * self._rules.radius:
            text = f"the car came to the end, but strayed {self._strayed:.2f} m from the route"
            raise PlanningError(Failure.OFF_ROUTE, f"{text}, and goal.leeway is {self.leeway:.2f} m", lasting=True)

    def skip(self, error: PlanningError, pose: Pose) -> bool:
        return False

    def distance(self, pose: Pose) -> float:
        return math.dist(pose[:2], (self.goal.x, self.goal.y)) if self.is_driven else self.remaining

    def describe(self, status: Status) -> Status:
        return replace(status, poses_remaining=1, laps=self._laps, strayed=self._strayed)

    @property
    def _laps(self) -> int:
        is_loop = self._is_begun and self._line.closed
        return max(self.row - self._first, 0) // len(self._line.rows) if is_loop else 0

    def _place(self, row: int) -> None:
        first, last = self._line.leg(row)
        self.row, self.leg = row, (first, min(last, self._last))

    def _span(self, behind: float, ahead: float) -> tuple[int, int]:
        line, s = self._line, self._line.s(self.row)
        first, last = min(line.row(s - behind), self.row), max(line.row(s + ahead), self.row)
        return max(first, self.leg[0]), min(last, self.leg[1])
