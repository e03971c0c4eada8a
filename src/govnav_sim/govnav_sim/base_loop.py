"""What every in-process drive does at a tick, whoever drives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from govnav.bounds import sdp_bank
from govnav.geometry import Pose
from govnav.messages import GovernorState, Imu, Odometry, Scan
from govnav.stack import Governor
from govnav_sim.case import Case, Outcome
from govnav_sim.options import BoundKind, Options
from govnav_sim.recorder import Recorder
from govnav_sim.simulator import SAMPLE_RATE, Simulator
from govnav_sim.tick import Observer, Tick

_STOP_WITHIN = 30.0  # s, allowed for coming to rest once the run is decided
_LOCALIZATION_PERIOD = 0.5  # s
_AT_REST = 0.005  # m/s
_REST_SAMPLES = 2  # of the trajectory, which show that the car is at rest

_sdp_bank = lru_cache(maxsize=64)(sdp_bank)


def give_banks(governor: Governor, options: Options) -> None:
    """Give a governor the solver's certificates, if the options ask for them."""
    if options.bound is BoundKind.SDP:
        for index, system in enumerate(governor.systems):
            governor.on_bank(index, _sdp_bank(system))


class BaseLoop(ABC):
    """Passes messages between the car and whatever drives it, one control tick at a time.

    That is given only what the sensors send. As the odometry's frame drifts, an exact localization keeps what is drawn
    on the map in its place.
    """

    def __init__(
        self, simulator: Simulator, options: Options, recorder: Recorder | None, observers: Sequence[Observer]
    ) -> None:
        self.simulator, self._options, self._recorder, self._observers = simulator, options, recorder, observers
        self.frame = self.anchor = Pose(0.0, 0.0, 0.0)
        """Where the stack's frame lies in the map, and where the stack was last told that the map lies in it."""
        self._localized_at = 0.0
        self.state: GovernorState | None = None
        self.seconds_by_reason: dict[str, float] = {}

    @abstractmethod
    def inform(self, case: Case) -> None:
        """Hand over what the case says of the map."""

    @abstractmethod
    def tick(self) -> GovernorState:
        """Run the next tick, and return the governor's state."""

    @abstractmethod
    def drive(self, case: Case) -> tuple[Outcome, str]:
        """Run until the car is at rest for good or touches something, and return how it ended."""

    @abstractmethod
    def record_last(self) -> None:
        """Record the moment at which the run ended."""

    def figures(self) -> dict[str, Any]:
        """Return the findings, for result.json."""
        return {"seconds_by_reason": {name: round(seconds, 2) for name, seconds in self.seconds_by_reason.items()}}

    @abstractmethod
    def _on_scan(self, scan: Scan) -> None: ...

    @abstractmethod
    def _on_imu(self, imu: Imu) -> None: ...

    @abstractmethod
    def _on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the car's own odometry as corrected."""

    @abstractmethod
    def _on_anchor(self, anchor: Pose) -> None:
        """Take the map's new place in the stack's frame. `self.anchor` is still the last."""

    def _sense(self, now: float) -> list[Odometry]:
        """Move the car on, deliver what its sensors have sent, and return the odometry as corrected."""
        recorder, given = self._recorder, []
        for message in self.simulator.advance(now):
            if isinstance(message, Scan):
                self._on_scan(message)
                if recorder:
                    recorder.on_scan(message)
            elif isinstance(message, Imu):
                self._on_imu(message)
            else:
                given.append(odometry := self._on_odometry(message))
                self.frame = self.simulator.frame_of(odometry)
                if recorder:
                    recorder.on_odometry(odometry, self.frame)
        if now >= self._localized_at + _LOCALIZATION_PERIOD - 1e-9 and (anchor := self.frame.inverse()) != self.anchor:
            self._on_anchor(anchor)
            self.anchor, self._localized_at = anchor, now
        return given

    def _show(self, tick: Tick, lasts: float) -> None:
        """Show the observers and the recorder a tick, which lasts for so many seconds."""
        reason = tick.decision.state.reason.value
        self.seconds_by_reason[reason] = self.seconds_by_reason.get(reason, 0.0) + lasts
        for observer in self._observers:
            observer.on_tick(tick)
        if recorder := self._recorder:
            recorder.movers = tick.governor.movers()
            recorder.on_frame(tick.decision.state, tick.governor.view() if recorder.wants_frame else None)

    def _come_to_rest(self) -> tuple[Outcome, str] | None:
        """Run until the car is at rest, and return what went wrong if it touches something or does not stop."""
        simulator, rest_from = self.simulator, math.inf
        decided = simulator.state.t
        while not simulator.contact and simulator.state.t < rest_from + _REST_SAMPLES / SAMPLE_RATE - 1e-9:
            if simulator.state.t > decided + _STOP_WITHIN:
                return Outcome.FAULT, f"the car was still moving {_STOP_WITHIN:g} s after it should have stopped"
            self.tick()
            rest_from = min(rest_from, simulator.state.t) if abs(simulator.state.speed) < _AT_REST else math.inf
        if contact := simulator.contact:
            return Outcome.COLLISION, f"contact at ({contact.x:.2f}, {contact.y:.2f}), at {abs(contact.speed):.2f} m/s"
        return None
