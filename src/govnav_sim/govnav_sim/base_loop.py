"""What every in-process drive does at a tick, whoever drives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from govnav.bounds import sdp_bank
from govnav.geometry import Pose
from govnav.messages import Cloud, GovernorState, Imu, Odometry, Scan
from govnav.stack import Governor
from govnav_sim.case import Case, Outcome
from govnav_sim.localizing import Localizing
from govnav_sim.options import BoundKind, Localization, Options
from govnav_sim.recorder import Recorder
from govnav_sim.simulator import SAMPLE_RATE, Simulator
from govnav_sim.tick import Observer, Tick

_STOP_WITHIN = 30.0  # s, allowed for coming to rest once the run is decided
_LOCALIZATION_PERIOD = {Localization.EXACT: 0.5, Localization.OWN: 0.1}  # s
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

    That is given only what the sensors send. As the odometry's frame drifts, a localization keeps what is drawn on
    the map in its place: an exact one, or govnav's own.
    """

    def __init__(
        self, simulator: Simulator, options: Options, recorder: Recorder | None, observers: Sequence[Observer]
    ) -> None:
        self.simulator, self._options, self._recorder, self._observers = simulator, options, recorder, observers
        self.frame = self.anchor = Pose(0.0, 0.0, 0.0)
        """Where the stack's frame lies in the map, and where the stack was last told that the map lies in it."""
        self._localized_at = 0.0
        self.localizing: Localizing | None = None
        self._lost: str | None = None
        self.state: GovernorState | None = None
        self.seconds_by_reason: dict[str, float] = {}

    def inform(self, case: Case) -> None:
        """Hand over what the case says of the map."""
        if self._options.localization is Localization.OWN:
            self.localizing = Localizing(case, self._options, self.simulator)
            self._lost = self.localizing.fix.tracking.text
            self._on_lost(self._lost)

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
        seconds = {name: round(seconds, 2) for name, seconds in self.seconds_by_reason.items()}
        return {"seconds_by_reason": seconds, "localization": self.localizing and self.localizing.figures()}

    @abstractmethod
    def _on_scan(self, scan: Scan) -> None: ...

    @abstractmethod
    def _on_cloud(self, cloud: Cloud) -> None: ...

    @abstractmethod
    def _on_imu(self, imu: Imu) -> None: ...

    @abstractmethod
    def _on_odometry(self, odometry: Odometry) -> Odometry:
        """Return the car's own odometry as corrected."""

    @abstractmethod
    def _on_anchor(self, anchor: Pose) -> None:
        """Take the map's new place in the stack's frame. `self.anchor` is still the last."""

    @abstractmethod
    def _on_lost(self, cause: str | None) -> None:
        """Take why the localization does not know where the car is, or None once it does."""

    def _sense(self, now: float) -> list[Odometry]:
        """Move the car on, deliver what its sensors have sent, and return the odometry as corrected."""
        recorder, localizer, given = self._recorder, self.localizing and self.localizing.localizer, []
        for message in self.simulator.advance(now):
            if isinstance(message, Scan):
                self._on_scan(message)
                if localizer:
                    localizer.on_scan(message)
                if recorder:
                    recorder.on_scan(message)
            elif isinstance(message, Cloud):
                self._on_cloud(message)
                if localizer:
                    localizer.on_cloud(message)
            elif isinstance(message, Imu):
                self._on_imu(message)
            else:
                given.append(odometry := self._on_odometry(message))
                self.frame = self.simulator.frame_of(odometry)
                if localizer:
                    localizer.on_odometry(odometry)
                if recorder:
                    recorder.on_odometry(odometry, self.frame)
        if now >= self._localized_at + _LOCALIZATION_PERIOD[self._options.localization] - 1e-9:
            self._localize(now)
        return given

    def _localize(self, now: float) -> None:
        anchor, lost = self.frame.inverse(), None
        if self.localizing:
            fix, self._localized_at = self.localizing.step(now, self.frame, self.simulator.state.pose), now
            anchor, lost = (fix.anchor, None) if fix.anchor and fix.is_placed else (self.anchor, fix.tracking.text)
        if anchor != self.anchor:
            self._on_anchor(anchor)
            self.anchor, self._localized_at = anchor, now
        if lost != self._lost:
            self._lost = lost
            self._on_lost(lost)

    def _show(self, tick: Tick, lasts: float) -> None:
        """Show the observers and the recorder a tick, which lasts for so many seconds."""
        reason = tick.decision.state.reason.value
        self.seconds_by_reason[reason] = self.seconds_by_reason.get(reason, 0.0) + lasts
        for observer in self._observers:
            observer.on_tick(tick)
        if recorder := self._recorder:
            recorder.movers = tick.governor.movers()
            if recorder.wants_frame and self._options.vehicle.sees_in_3d:
                recorder.on_hazards(tick.governor.hazards())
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
            what = simulator.mishap.text if simulator.mishap else "contact"
            return Outcome.COLLISION, f"{what} at ({contact.x:.2f}, {contact.y:.2f}), at {abs(contact.speed):.2f} m/s"
        return None
