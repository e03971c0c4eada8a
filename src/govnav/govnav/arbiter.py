"""Who drives the whole stack's car: the planner, or through the guard a joystick or one of Nav2's behaviours."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from govnav.behaviours import Order, Outcome, StraightDrive
from govnav.messages import DriverCommand, GovernorState
from govnav.vehicle import Vehicle
from govnav.vehicle.timing import COMMAND_TIMEOUT

if TYPE_CHECKING:
    from govnav.governor import PathGovernor

NEUTRAL = 0.01
"""m/s up to which a stick counts as let go."""
NUDGE = 0.03
"""rad by which a stick must move to count as steered, so that a trim or a tremble does not."""
HAND_BACK = 2.0
"""s for which the car stands, with the stick let go, before the planner has it again. A driver may pause for less."""


def asks_for_speed(command: DriverCommand) -> bool:
    """Also true of a speed that is not a number, for which the guard stops the car and says why."""
    return not abs(command.speed) <= NEUTRAL


class Joystick:
    """Takes the car by asking for a speed. Keeps it until the car has stood for `HAND_BACK` with the stick unused."""

    def __init__(self) -> None:
        self.has_car = False
        self._last = DriverCommand(-math.inf, 0.0, 0.0)
        self._used_at, self._steering, self._dismissed = -math.inf, 0.0, False

    def on_command(self, command: DriverCommand) -> None:
        """Take a command, stamped when it came."""
        self._dismissed = self._dismissed and self._is_pushed(command.stamp)
        self._last = command
        if self.is_driving(command.stamp):
            self.has_car, self._used_at = True, command.stamp
        if abs(command.steering - self._steering) > NUDGE:
            self._steering, self._used_at = command.steering, command.stamp

    def is_driving(self, now: float) -> bool:
        """Return whether it asks for a speed, and counts."""
        return self._is_pushed(now) and not self._dismissed

    def dismiss(self) -> None:
        """Take the car from it. A stick that is still pushed must be let go before it counts again."""
        self.has_car, self._dismissed = False, True

    def step(self, now: float, at_rest: bool) -> None:
        """Give the car back, if that is due."""
        if not at_rest or now < self._used_at:
            self._used_at = now
        self.has_car = self.has_car and now - self._used_at < HAND_BACK

    def command(self, now: float) -> DriverCommand:
        """Return its command. One to stand never goes stale, since many teleop nodes send it only once."""
        if self._dismissed or not asks_for_speed(self._last):
            return DriverCommand(now, 0.0, self._steering if self._dismissed else self._last.steering)
        return self._last

    def _is_pushed(self, now: float) -> bool:
        return asks_for_speed(self._last) and abs(now - self._last.stamp) <= COMMAND_TIMEOUT


class Arbiter:
    """Tells the governor who drives. A joystick comes before a behaviour, and that before the planner."""

    def __init__(self, governor: PathGovernor, vehicle: Vehicle) -> None:
        self._governor, self._vehicle, self._joystick = governor, vehicle, Joystick()
        self._order, self._ordered_at = Order(), -math.inf
        self._drive: StraightDrive | None = None

    def on_joystick(self, command: DriverCommand) -> None:
        """Take the joystick's command, stamped when it came."""
        self._joystick.on_command(command)

    def on_order(self, order: Order, now: float) -> Order:
        """Take a behaviour's order, and return the answer. It lapses unless it is repeated within `COMMAND_TIMEOUT`."""
        if order.id != self._order.id:
            if self._order.teleop and not order.teleop:
                self._joystick.dismiss()
            elif order.id and not order.teleop:
                self._joystick.has_car = False
            self._drive = StraightDrive(order, self._vehicle) if order.id and not order.teleop else None
            self._order = self._drive.order if self._drive else order
        self._ordered_at = now
        return self._order

    def step(self, now: float, state: GovernorState | None) -> None:
        """Call before each of the governor's steps, with the state of its last."""
        if state is None:
            return
        self._joystick.step(now, state.at_rest)
        straight = None
        if self._drive and self._order.outcome is None:
            straight, self._order = self._drive.step(now, state), self._drive.order
            if self._joystick.is_driving(now):
                self._order = replace(self._order, outcome=Outcome.TAKEN_OVER, text="the joystick has taken the car")
        ordered = abs(now - self._ordered_at) <= COMMAND_TIMEOUT
        if self._joystick.has_car or (ordered and self._order.teleop):
            self._governor.on_driver(self._joystick.command(now))
        else:
            self._governor.on_driver(straight if ordered else None, steer=False)
