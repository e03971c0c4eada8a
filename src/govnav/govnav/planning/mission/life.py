"""The states of a goal, and what takes it from one to another."""

from __future__ import annotations

from enum import Enum, auto

from govnav.planning.goal import Phase


class Stage(Enum):
    """Where a goal stands."""

    NEW = auto()
    """It has yet to be checked against where the car is."""
    DRIVING = auto()
    WAITING = auto()
    """There is no way. The car stops, and searches again from time to time."""
    PAUSED = auto()
    """It was paused, the car is held, or another driver has the car through the guard."""
    DWELLING = auto()
    """The car stands at a stop of its route."""
    REFRAMING = auto()
    """The odometry was reset, and the localization has yet to say where the goal lies now."""
    GIVING_UP = auto()
    """It fails as soon as the car is at rest."""
    REACHED = auto()
    FAILED = auto()

    @property
    def phase(self) -> Phase:
        """What users are told."""
        return {Stage.REACHED: Phase.REACHED, Stage.FAILED: Phase.FAILED}.get(self, Phase.ACTIVE)


class Event(Enum):
    """What can happen to a goal. A new one replaces it in any stage."""

    BEGUN = auto()
    PLANNED = auto()
    BLOCKED = auto()
    PAUSED = auto()
    AT_STOP = auto()
    RESUMED = auto()
    RESET = auto()
    REFRAMED = auto()
    HOPELESS = auto()
    ARRIVED = auto()
    STOPPED = auto()


_UNDER_WAY = {
    Event.BLOCKED: Stage.WAITING,
    Event.PAUSED: Stage.PAUSED,
    Event.AT_STOP: Stage.DWELLING,
    Event.RESET: Stage.REFRAMING,
    Event.HOPELESS: Stage.GIVING_UP,
    Event.ARRIVED: Stage.REACHED,
}
TRANSITIONS: dict[Stage, dict[Event, Stage]] = {
    Stage.NEW: {Event.BEGUN: Stage.DRIVING, Event.HOPELESS: Stage.GIVING_UP},
    Stage.DRIVING: _UNDER_WAY,
    Stage.WAITING: {**_UNDER_WAY, Event.PLANNED: Stage.DRIVING},
    Stage.PAUSED: {Event.RESUMED: Stage.DRIVING, Event.RESET: Stage.REFRAMING},
    Stage.DWELLING: {Event.RESUMED: Stage.DRIVING, Event.RESET: Stage.REFRAMING},
    Stage.REFRAMING: {Event.REFRAMED: Stage.DRIVING, Event.RESET: Stage.REFRAMING, Event.HOPELESS: Stage.GIVING_UP},
    Stage.GIVING_UP: {Event.STOPPED: Stage.FAILED},
    Stage.REACHED: {},
    Stage.FAILED: {},
}


class Life:
    """A goal's `stage`, and the time (s) `since` it has been in it."""

    def __init__(self, stage: Stage) -> None:
        self.stage, self.since = stage, 0.0

    def on(self, event: Event, now: float) -> None:
        """Move on. An event that the table does not have for this stage changes nothing."""
        if event in TRANSITIONS[self.stage]:
            self.stage, self.since = TRANSITIONS[self.stage][event], now
