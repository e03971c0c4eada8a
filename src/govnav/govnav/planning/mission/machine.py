"""The state machine of one goal or route. `life.py` has its transitions, and this what is done in each stage."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from govnav.geometry import Pose, wrap
from govnav.messages import GovernorState
from govnav.perception.tracker import largest_mover
from govnav.planning.dispatch import STALE
from govnav.planning.goal import Failure, Phase, PlanningError, Status
from govnav.planning.mission.life import Event, Life, Stage
from govnav.planning.mission.roles import Context, Pilot, Task
from govnav.reasons import Reason

REFRAME = 2.0
"""s around a reset of the odometry in which `move` may tell of the new frame."""
THOROUGH = 3
"""Looks after which all that is out of view is doubted, and not only what can move."""


class Moment(NamedTuple):
    """The time (s), the measured pose, the governor's state if it is recent, and why the car is held if it is."""

    now: float
    pose: Pose
    state: GovernorState | None
    hold: str | None


class Mission:
    """Takes the car through one task. While it `is_paused` the car stands, and its patience does not run out."""

    def __init__(self, context: Context, task: Task, pilot: Pilot) -> None:
        self.task, self.pilot, self.life, self.is_paused = task, pilot, Life(Stage.NEW), False
        self._context, self._dispatcher = context, context.dispatcher
        self._text, self._remaining = "planning", 0.0
        self._problem: PlanningError | None = None
        self._earlier_plan = context.dispatcher.plan.id
        self._now = self._reframed_at = -math.inf
        self._dwell = 0.0
        self._actions: dict[Stage, Callable[[Moment], None]] = {
            Stage.NEW: self._begin,
            Stage.DRIVING: self._drive,
            Stage.WAITING: self._drive,
            Stage.PAUSED: self._stand_by,
            Stage.DWELLING: self._dwell_on,
            Stage.REFRAMING: self._reframe,
            Stage.GIVING_UP: self._give_up,
        }

    @property
    def status(self) -> Status:
        """How the task is getting on."""
        phase = self.life.stage.phase
        failure = self._problem.failure if self._problem and phase is Phase.FAILED else None
        progress, status = self._context.progress, Status(phase, self._text, failure, self._remaining)
        status = self.task.describe(replace(status, recoveries=progress.recoveries, approaches=progress.approaches))
        return replace(status, distance_remaining=0.0, poses_remaining=0) if phase is Phase.REACHED else status

    def move(self, change: Pose) -> None:
        """Compose `change` onto the task, as the localization has moved."""
        self.task.move(change)
        self.pilot.move(change)
        if math.hypot(change.x, change.y) > 0.1 * self._context.vehicle.body.width or abs(wrap(change.yaw)) > 0.05:
            self._reframed_at = self._now

    def step(self, now: float, state: GovernorState | None, hold: str | None) -> None:
        """Do what the stage asks for, and at once what the next does, until a plan is sent or the stage stays."""
        if now < self._now:
            self.life.since, self._reframed_at = now, -math.inf
        self._now, odometry = now, self._context.mapper.history.latest
        if odometry is None or now - odometry.stamp > STALE:
            self._text = "waiting for odometry"
            return
        moment, plan, done = Moment(now, odometry.pose, state, hold), self._dispatcher.plan, []
        while (action := self._actions.get(self.life.stage)) and action not in done and self._dispatcher.plan is plan:
            done.append(action)
            try:
                action(moment)
            except PlanningError as error:
                self._on_error(moment, error)

    def _begin(self, moment: Moment) -> None:
        if moment.hold:
            self._halt(moment, f"waiting, because {moment.hold}")
            return
        self.task.begin(moment.pose)
        self.life.on(Event.BEGUN, moment.now)

    def _drive(self, moment: Moment) -> None:
        (now, _, state, _), context = moment, self._context
        if state is None:
            self._text = "waiting for the governor"
        elif self._attend(moment, state) or self._arrive(moment, state):
            pass
        elif now - context.mapper.mapped_at > STALE:
            self._text = "waiting for a scan"
        elif self.life.stage is Stage.WAITING and not (
            context.patience.is_due(now) and state.at_rest and not state.reason.is_fault
        ):
            self._halt(moment, self._text)
        else:
            self._advance(now, state)

    def _advance(self, now: float, state: GovernorState) -> None:
        context = self._context
        if state.reason is Reason.TAKEN_OVER:
            context.progress.renew()
        self.pilot.advance(now, state)
        if self.life.stage is Stage.WAITING and not self._dispatcher.is_halted:
            self.life.on(Event.PLANNED, now)
            context.patience.resume()
            context.progress.recoveries += 1
        if self.life.stage is Stage.DRIVING:
            self._text = state.reason.text
        remaining = self.pilot.remaining
        self._remaining = self._remaining or self.task.distance(state.pose) if remaining is None else remaining

    def _attend(self, moment: Moment, state: GovernorState) -> bool:
        """Note how far the car has got, and return whether it has to stand for a pause or at a stop."""
        if moment.hold is None and self.task.tick_off(moment.now, moment.pose, state):
            self._context.progress.renew()
            self._context.patience.renew()
        if dwell := self.task.take_stop():
            self._dwell, self.is_paused = (0.0, True) if math.isinf(dwell) else (dwell, self.is_paused)
        if self._why_stand(moment, state):
            self.life.on(Event.PAUSED, moment.now)
        elif self._dwell:
            self.life.on(Event.AT_STOP, moment.now)
        return self.life.stage in (Stage.PAUSED, Stage.DWELLING) and bool(self._dwell or self._why_stand(moment, state))

    def _why_stand(self, moment: Moment, state: GovernorState) -> str | None:
        if state.intervention is not None:
            return f"waiting, because {Reason.GUARDING.text}"
        return f"waiting, because {moment.hold}" if moment.hold else "paused" if self.is_paused else None

    def _arrive(self, moment: Moment, state: GovernorState) -> bool:
        """Return whether the car stands where it is done, and is being kept there."""
        dispatcher = self._dispatcher
        if not (state.at_rest and self.task.is_done(moment.pose)):
            return False
        if dispatcher.is_parked(state):
            self.task.check_kept()
            self.life.on(Event.ARRIVED, moment.now)
            self._halt(moment, "at the goal")
            return True
        inherited = dispatcher.plan.id == self._earlier_plan != state.plan_id
        if kept := inherited or state.reason.is_refusal or dispatcher.is_halted:
            self._halt(moment, self._text)
        return kept

    def _stand_by(self, moment: Moment) -> None:
        """Neither the time nor the way that another driver takes counts against the task."""
        state = moment.state
        self._context.progress.renew()
        self._context.patience.resume()
        if state is None:
            return
        self._attend(moment, state)
        if why := self._why_stand(moment, state):
            self._halt(moment, why)
        else:
            self.pilot.drop()
            self.life.on(Event.RESUMED, moment.now)

    def _dwell_on(self, moment: Moment) -> None:
        self._halt(moment, f"standing for {self._dwell:g} s at a stop of the route")
        if moment.now - self.life.since >= self._dwell or (moment.state and moment.state.intervention):
            self._dwell = 0.0
            self.life.on(Event.RESUMED, moment.now)

    def _reframe(self, moment: Moment) -> None:
        if self._reframed_at > self.life.since - REFRAME and self._dispatcher.is_halted:
            self.life.on(Event.REFRAMED, moment.now)
        elif moment.now - self.life.since > REFRAME:
            raise PlanningError(Failure.ODOMETRY_RESET, "odometry was reset, so where the goal lies is no longer known")
        else:
            self._halt(moment, "odometry was reset; waiting for localization")

    def _give_up(self, moment: Moment) -> None:
        if self._dispatcher.is_halted and (moment.state is None or self._dispatcher.is_parked(moment.state)):
            self.life.on(Event.STOPPED, moment.now)
            self._text = str(self._problem)
        self._halt(moment, self._text)

    def _on_error(self, moment: Moment, error: PlanningError) -> None:
        """Stop, and look again from time to time: what blocks the way may move, or have moved unseen."""
        self._problem, (now, _, state, _), patience = error, moment, self._context.patience
        if error.lasting or state is None or self.life.stage not in (Stage.DRIVING, Stage.WAITING):
            self.life.on(Event.HOPELESS, now)
        elif self.task.skip(error, state.pose):
            patience.renew()
            self.pilot.drop()
        else:
            self.life.on(Event.BLOCKED, now)
            if state.at_rest and patience.fail(now, self.task.distance(state.pose)):
                self._look_again(error)
            elif state.at_rest and patience.waited >= patience.limit:
                self.life.on(Event.HOPELESS, now)
            self._halt(moment, f"waiting, because {error}")

    def _look_again(self, error: PlanningError) -> None:
        """Drop the obstacles that may have left unseen. Those still in view come back with the next scan."""
        context, grid, goal = self._context, self._context.mapper.grid, self.task.goal
        grid.forget_doubtful(largest_mover(context.vehicle))
        if context.patience.looks >= THOROUGH:
            grid.age()
        if error.failure is Failure.GOAL_OCCUPIED:
            grid.forget_near(goal.x, goal.y, sum(context.rules.body))
        context.progress.renew()
        self.pilot.forget()

    def _halt(self, moment: Moment, text: str) -> None:
        self._text = text
        if self._dispatcher.halt(moment.now, moment.state):
            self.pilot.drop()
