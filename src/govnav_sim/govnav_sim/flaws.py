"""The flaws of a simulated lidar. This module is light, so that the command line starts quickly."""

from __future__ import annotations

import math
from typing import NamedTuple


class Dark(NamedTuple):
    """A box of the map. Its surfaces answer only `within` (m) a range, and `lobe` (rad) of the x or the y axis."""

    left: float
    bottom: float
    right: float
    top: float
    within: float = 0.0
    lobe: float = math.pi


class Flaws(NamedTuple):
    """What a lidar does that its vehicle file does not state.

    The shares are of beams that fail, of edges that give a range between their two surfaces, and of surfaces that
    answer only within the file's dark range. Within `blind` (m) there is no return.

    `speckle` is the share of beams that read a false range of under 2 m. `hidden` (rad) is a sector behind the lidar
    that the car's own parts block without a return, and `things` are dark whatever the file's dark range.

    A 3D sensor has only `dropouts`, `gaussian` and `blind`, and a 3D lidar's beams may be `scattered` as a Livox's are.
    """

    dropouts: float = 0.0
    mixed: float = 0.0
    dark: float = 0.0
    gaussian: bool = False
    blind: float = 0.0
    speckle: float = 0.0
    hidden: float = 0.0
    things: tuple[Dark, ...] = ()
    scattered: bool = False


NO_FLAWS = Flaws()
