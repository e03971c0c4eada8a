"""The path that the car is on under the `path` law: whether the governor took it, and where the next can join it."""

from __future__ import annotations

import math

import numpy as np

from govnav.geometry import Array
from govnav.messages import GovernorState
from govnav.planning.active_path import ActivePath, Join, join_at_rest, join_moving
from govnav.planning.dispatch import GOING, Dispatcher, Fate
from govnav.planning.mission.progress import Progress
from govnav.planning.path import arc_lengths
from govnav.planning.recovery.refusals import Refusals
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

REFUSAL = 0.3
"""s for which the governor must refuse, with the car at rest, before another way is tried."""
STALL = 8.0
"""s after which a car that stands for no stated reason is treated as refused."""
MAX_REJECTIONS = 2
"""Plans in a row that a moving car may turn down, before it is stopped to be planned for."""


class Stopwatch:
    """Times how long something has been true without a break."""

    def __init__(self) -> None:
        self._since = math.inf

    def read(self, now: float, running: bool) -> float:
        """Return the time (s) since it began to run, which is negative if it does not."""
        self._since = min(self._since, now) if running else math.inf
        return now - self._since


class Course:
    """`active` is the path that the governor follows, and `pending` one that it has yet to answer."""

    def __init__(self, vehicle: Vehicle, dispatcher: Dispatcher) -> None:
        self._vehicle, self._dispatcher, self._direction = vehicle, dispatcher, 0.0
        self.drop()

    @property
    def newest(self) -> ActivePath | None:
        """The last path that was sent, unless it was turned down."""
        return self.pending or self.active

    @property
    def is_stalled(self) -> bool:
        """Whether the car has stood for too long, for whatever reason."""
        return self._standing >= STALL

    @property
    def is_refused(self) -> bool:
        """Whether the governor will not let a standing car go on."""
        return self._refused >= REFUSAL or self.is_stalled

    def drop(self) -> None:
        """Forget both paths."""
        self.active: ActivePath | None = None
        self.pending: ActivePath | None = None
        self.rejections = 0
        self._restart()

    def update(self, now: float, state: GovernorState, progress: Progress, refusals: Refusals) -> bool:
        """Follow the car and the fate of the last plan, and return whether another may be made now."""
        if self.pending is not None:
            if (fate := self._dispatcher.fate(now, state)) is Fate.OPEN:
                return False
            sent, self.pending = self.pending, None
            if fate is Fate.ACCEPTED:
                self.active, self.rejections = sent, 0
            elif not state.reason.is_fault:
                self.rejections += 1
                if fate is Fate.REJECTED and state.at_rest:
                    progress.note_trouble(state)
                    if state.rejection is not Reason.PLAN_DETACHED:
                        refusals.be_gentler()
        if self.active is not None and state.plan_id != self.active.id:
            self.active = None
        stands = state.at_rest and not state.reason.is_fault and state.reason is not Reason.GIVING_WAY
        self._standing = self._stand.read(now, stands and self.active is not None)
        self._refused = self._refusal.read(now, stands and self.active is not None and state.reason.is_refusal)
        if not state.at_rest and state.ahead is not None:
            self._direction = float(state.ahead.direction)
        return not state.reason.is_fault

    def join(self, state: GovernorState, standing: bool = False, early: bool = False) -> Join | None:
        """Return where a new path can begin, or None if the car has to stop first."""
        setting_off = state.reason in GOING and state.ahead is not None
        if state.at_rest and (standing or self.rejections or not setting_off):
            return join_at_rest(state, self._direction)
        if state.ahead is None or self._dispatcher.is_halted or self.rejections > MAX_REJECTIONS:
            return None
        return join_moving(state, state.ahead, self._vehicle, self.rejections, early)

    def send(self, now: float, path: ActivePath) -> None:
        """Give the governor a path. Its committed rows keep the speeds that they had."""
        lengths, speeds = arc_lengths(path.path), path.draft.speeds
        if speeds is not None:
            lead = lengths[: len(lengths) - len(speeds)]
            speeds = np.concatenate([self._speeds_at(lead, float(speeds[0])), speeds])
        rows = np.diff(lengths, prepend=-1.0) > 1e-9  # A plan has one row at a cusp.
        self._dispatcher.send(now, path.path[rows, :3], None if speeds is None else speeds[rows])
        path.speeds = speeds
        self.pending, path.id = path, self._dispatcher.plan.id
        self._restart()

    def keep(self) -> None:
        """Note that the path in force is as good as a new one, so the plans that were turned down no longer matter.

        The next join is early again, or it would not see what has turned up before a late one.
        """
        self.rejections = 0

    def halt(self, now: float, state: GovernorState) -> None:
        """Stop the car."""
        if self._dispatcher.halt(now, state):
            self.drop()

    def _speeds_at(self, distances: Array, otherwise: float) -> Array:
        active = self.active
        if active is None or active.speeds is None:
            return np.full(len(distances), otherwise)
        rows = np.searchsorted(arc_lengths(active.path[active.row :]), distances) + active.row
        return active.speeds.take(rows, mode="clip")

    def _restart(self) -> None:
        self._stand, self._refusal = Stopwatch(), Stopwatch()
        self._standing = self._refused = -math.inf
