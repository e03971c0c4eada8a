"""What the in-process loop shows to those who watch a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from govnav.geometry import Pose
from govnav.messages import Command, ControllerState, Decision, Odometry
from govnav.stack import Controller, Governor, Odometer
from govnav_sim.simulator import Simulator


class Tick(NamedTuple):
    """The end of a control tick: the car has been sent `command`, and the controller the decision's reference.

    `frame` is where the stack's frame now lies in the map. Without an `odometer`, the stack has the car's own odometry.
    `odometry` is what it was given in this tick.
    """

    now: float
    simulator: Simulator
    controller: Controller
    governor: Governor
    command: Command
    controller_state: ControllerState
    decision: Decision
    odometer: Odometer | None = None
    frame: Pose = Pose(0.0, 0.0, 0.0)
    odometry: Sequence[Odometry] = ()


@runtime_checkable
class Observer(Protocol):
    """Sees both the truth and the stack."""

    def on_tick(self, tick: Tick) -> None:
        """Take note of a tick."""
