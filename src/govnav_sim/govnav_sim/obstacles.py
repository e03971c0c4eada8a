"""Round obstacles that are not on the map: they appear, walk and vanish."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

from govnav.errors import InputError
from govnav.files import suggest


@dataclass(frozen=True)
class Obstacle:
    """A disc (m) that appears at (x, y), walks straight to (to_x, to_y) at `speed` (m/s), and stays there.

    It appears once `after` seconds have passed and the car's rear axle has come within `near` metres of (x, y), and
    vanishes `lasts` seconds later. It does not give way to the car. With `pursues` = 1 it makes for the car's nose.
    """

    x: float
    y: float
    radius: float = 0.2
    after: float = 0.0
    near: float = math.inf
    lasts: float = math.inf
    to_x: float | None = None
    to_y: float | None = None
    speed: float = 1.0
    pursues: float = 0.0

    def __post_init__(self) -> None:
        for name in ("x", "y", "to_x", "to_y", "radius", "speed", "after"):
            if not math.isfinite(getattr(self, name) or 0.0):
                raise InputError(f"an obstacle's {name} must be finite")
        for name in ("radius", "near", "lasts", "speed"):
            if not getattr(self, name) > 0:
                raise InputError(f"an obstacle's {name} must be greater than 0")

    @classmethod
    def parse(cls, text: str) -> Obstacle:
        """Return the obstacle written like `x=4,y=-1,to_y=1,near=3`."""
        names = [field.name for field in fields(cls)]
        values = {}
        for part in text.split(","):
            name, _, value = (word.strip() for word in part.partition("="))
            if name not in names:
                hint = suggest(name, names) or f"; write key=value, with keys from {', '.join(names)}"
                raise InputError(f"obstacle {text!r}: unknown key {name!r}{hint}")
            try:
                values[name] = float(value)
            except ValueError:
                raise InputError(f"obstacle {text!r}: {name} must be a number, not {value!r}") from None
        if not {"x", "y"} <= values.keys():
            raise InputError(f"obstacle {text!r}: x and y are required")
        return cls(**values)

    def position(self, age: float) -> tuple[float, float]:
        """Return where the obstacle is, `age` seconds after it appeared."""
        dx = 0.0 if self.to_x is None else self.to_x - self.x
        dy = 0.0 if self.to_y is None else self.to_y - self.y
        share = min(self.speed * age / math.hypot(dx, dy), 1.0) if dx or dy else 0.0
        return self.x + share * dx, self.y + share * dy
