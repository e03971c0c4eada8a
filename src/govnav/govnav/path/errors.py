"""The states of the two chains, by name."""

from __future__ import annotations

from typing import NamedTuple

from govnav.messages import ControllerState


class Errors(NamedTuple):
    """`ControllerState.errors` under the `path` law. Each is measured along the direction of travel."""

    beyond: float
    """m by which the longitudinal chain is past `g`."""
    speed: float
    acceleration: float
    offset: float
    """m to the left of the leg."""
    slope: float
    """The sine of the heading error."""
    excess: float
    """1/m of curvature beyond the leg's."""
    s: float
    """m along the leg."""

    @classmethod
    def of(cls, state: ControllerState) -> Errors:
        """Return those of a state."""
        return tuple.__new__(cls, state.errors.tolist())
