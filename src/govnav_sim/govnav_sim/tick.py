"""What the in-process loop shows to those who watch a run."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from govnav.messages import Command, ControllerState, Decision
from govnav.stack import Controller, Governor
from govnav_sim.simulator import Simulator


class Tick(NamedTuple):
    """The end of a control tick: the car has been sent `command`, and the controller the decision's reference."""

    now: float
    simulator: Simulator
    controller: Controller
    governor: Governor
    command: Command
    controller_state: ControllerState
    decision: Decision


class Observer(Protocol):
    """Sees both the truth and the stack."""

    def on_tick(self, tick: Tick) -> None:
        """Take note of a tick."""
