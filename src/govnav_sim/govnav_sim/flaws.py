"""The flaws of a simulated lidar. This module is light, so that the command line starts quickly."""

from __future__ import annotations

from typing import NamedTuple


class Flaws(NamedTuple):
    """What a lidar does that its vehicle file does not state.

    The shares are of beams that fail, of edges that give a range between their two surfaces, and of surfaces that
    answer only within the file's dark range. Within `blind` (m) there is no return.
    """

    dropouts: float = 0.0
    mixed: float = 0.0
    dark: float = 0.0
    gaussian: bool = False
    blind: float = 0.0


NO_FLAWS = Flaws()
