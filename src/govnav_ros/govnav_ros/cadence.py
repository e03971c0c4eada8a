"""When in each tick the nodes act, so that a scan reaches the car soonest.

The odometry that places a scan comes, the governor steps, and the controller ticks, one just after the other. This is
only for speed: a reference that misses its tick is taken up at the next, as on a slow link.
"""

from __future__ import annotations

import math

LEAD, SHARED_LEAD = 0.4, 0.3
"""Ticks by which the controller trails the odometry: if the governor is in another process, and if it is in its own."""
GRACE = 0.2
"""Ticks for which the controller waits for late odometry, or for a step that the governor has begun, in its own
process. A command is reported as late only after half a tick."""
LAST_CALL = 0.85
"""Ticks after a state at which that governor answers it, if no odometry has come."""
QUICK = 0.3
"""Ticks. A governor whose steps take longer on average cannot wait for the odometry."""
NUDGE = 0.01
"""The most, in ticks, by which it lengthens or shortens one to get there."""
MARGIN = 0.25
"""Ticks by which the governor leads the controller, at the least."""
RECOVERY = 0.01
"""Ticks by which the governor's wait grows after each reference that came in time."""
RETREAT, PAUSE = 0.8, 100
"""The share of the wait that is left after a late one, and the references before it grows again."""


def next_period(period: float, since_odometry: float, lead: float = LEAD) -> float:
    """Return the length (s) of the controller's next tick, given how long before this one the odometry came."""
    late = math.remainder(since_odometry - lead * period, period)
    return period - min(max(0.1 * late, -NUDGE * period), NUDGE * period)


class Answering:
    """`wait` (s) is how long the governor leaves a controller's state unanswered, for later scans to come."""

    def __init__(self, period: float) -> None:
        self.wait = 0.0
        self._period, self._work, self._basis, self._paused = period, 0.0, -math.inf, 0

    @property
    def is_quick(self) -> bool:
        """Whether the governor's steps fit between the odometry and the tick of a controller in its own process."""
        return self._work < QUICK * self._period

    def worked(self, seconds: float) -> None:
        """Note how long a step took."""
        self._work += 0.1 * (min(seconds, 5 * self._period) - self._work)

    def answered(self, basis: float) -> None:
        """Note a reference that has been sent, and that the controller will take if it comes in time."""
        self._basis = basis

    def heard(self, reference_basis: float) -> None:
        """Note which reference the controller's next state is following."""
        if self._basis > -math.inf:
            longest = max(self._period - max(MARGIN * self._period, 2 * self._work), 0.0)
            if reference_basis < self._basis:
                self.wait, self._paused = RETREAT * self.wait, PAUSE
            self._paused = max(self._paused - 1, 0)
            self.wait = min(self.wait + (not self._paused) * RECOVERY * self._period, longest)
        self._basis = -math.inf
