"""How long a blocked car has waited, and when it should search or go and look again."""

from __future__ import annotations

import math

FIRST_LOOK, LONGEST_LOOK = 3.0, 40.0
"""s of waiting before the first look, and the most between two. Each wait is twice the one before."""
RETRY, LONGEST_RETRY = 0.5, 2.0
"""s between searches."""


class Patience:
    """Counts only the time at rest. It starts afresh when the car is blocked `progress` (m) nearer to its next stop."""

    def __init__(self, limit: float, progress: float) -> None:
        self.limit, self._progress = limit, progress
        self.renew()

    def renew(self) -> None:
        """Start afresh."""
        self.waited, self.looks, self._nearest = 0.0, 0, math.inf
        self._look_at = min(FIRST_LOOK, self.limit / 3)
        self.resume()

    def resume(self) -> None:
        """Note that the car has a plan again."""
        self._tried_at, self._retry = math.nan, 0.0

    def is_due(self, now: float) -> bool:
        """Return whether it is time to search again."""
        return not 0 <= now - self._tried_at < self._retry

    def fail(self, now: float, distance: float) -> bool:
        """Note that a standing car, this far (m) from its next stop, found no way. Return whether to go and look."""
        if distance < self._nearest - self._progress:
            tried_at = self._tried_at
            self.renew()
            self._nearest, self._tried_at = distance, tried_at
        # The first failure after a plan counts too, or a car whose every plan is refused would try for ever.
        self.waited += min(now - self._tried_at, 2 * LONGEST_RETRY) if now >= self._tried_at else RETRY
        self._tried_at = now
        self._retry = min(RETRY + self.waited / 4, LONGEST_RETRY, max(self.limit - self.waited, RETRY))
        if self.waited < self._look_at or self.waited >= self.limit:
            return False
        self.looks, self._retry = self.looks + 1, RETRY
        self._look_at = self.waited + min(FIRST_LOOK * 2**self.looks, LONGEST_LOOK)
        self.looks = min(self.looks, 16)
        return True
