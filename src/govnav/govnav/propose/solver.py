"""Solving for a steered schedule: its gains by a search, and its weights by an SDP over the corners.

The feedback sees only the heading and its own angles, so the gains are no convex problem. Each stage starts from the
last, and keeps only what the trials show to be better.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable

import numpy as np
import scipy

from govnav.bounds.cover import Cover
from govnav.certify.types import Schedule
from govnav.geometry import Array
from govnav.propose.schedule import BANDS, MIDDLES, Design, gramians, lyapunov_schedule
from govnav.propose.trials import Trials

KNOTS = (0.0, 0.4, 0.7, 1.0)
"""The shares of the top speed between which a change of the gains is linear."""
DESIGN_STEP, GAIN_STEP = 0.2, 0.03
"""The sizes of a search's first steps: in the logarithms of a `Design`, and in the gains."""
ITERATIONS = 15

_log = logging.getLogger(__name__)


class Solver:
    """Improves on the start-up `schedule` for some trials. `design` holds the numbers of its weights."""

    def __init__(self, trials: Trials) -> None:
        self.design = Design()
        self.schedule = lyapunov_schedule(trials.vehicle, trials.sensors, self.design)
        self._trials, self._loss = trials, 0.0

    def search_design(self) -> None:
        """Fit the few numbers from which both the gains and Lyapunov's weights follow."""
        start, trials = np.array(self.design), self._trials

        def attempt(step: Array) -> float:
            design, before = Design(*(start * np.exp(DESIGN_STEP * step)).tolist()), self.schedule
            cost = self._offer(lyapunov_schedule(trials.vehicle, trials.sensors, design))
            self.design = self.design if self.schedule is before else design
            return cost

        _minimise(attempt, len(start))

    def search_gains(self) -> None:
        """Move each gain freely at each knot, with the weights as they are, and then fit those to the gains."""
        start = self.schedule
        ramps = GAIN_STEP * np.transpose([np.interp(MIDDLES, KNOTS, row) for row in np.eye(len(KNOTS))])

        def attempt(step: Array) -> float:
            return self._offer(start._replace(gains=start.gains + ramps @ step.reshape(len(KNOTS), -1)))

        _minimise(attempt, len(KNOTS) * start.gains.shape[1])
        self._offer(self.schedule._replace(weights=self._gramians().mean(axis=2)))

    def solve_weights(self) -> bool:
        """Try the SDP's weight for each band and funnel, and return whether most could be solved for."""
        forms, failures = self._gramians(), 0
        try:
            cover = Cover(*forms.shape[2:4])
        except ImportError as error:
            _log.warning("the SDP cannot be set up (%s), so Lyapunov's weights are used", error)
            return False
        places = list(itertools.product(range(BANDS), range(forms.shape[1])))
        for place in places:
            if (weight := cover.solve(forms[place])) is None:
                failures += 1
                continue
            weights = self.schedule.weights.copy()
            weights[place] = weight
            self._offer(self.schedule._replace(weights=weights))
        if failures > len(places) / 2:
            _log.warning("the SDP solver failed %d times of %d, so Lyapunov's weights are used", failures, len(places))
        return failures <= len(places) / 2

    def _gramians(self) -> Array:
        return gramians(self._trials.vehicle, self._trials.sensors, self.schedule.gains, self.design)

    def _offer(self, schedule: Schedule) -> float:
        """Keep a schedule if it is the best so far and no wider than the start's. Return its loss."""
        shares = self._trials.shares(schedule)
        loss = self._trials.loss(shares)
        if loss < self._loss and self._trials.is_no_wider(shares):
            self.schedule, self._loss = schedule, loss
        return loss


def _minimise(cost: Callable[[Array], float], size: int) -> None:
    """Descend from the origin. In percent, the cost has a curvature of about 1, which is what SLSQP starts with."""
    options = {"maxiter": ITERATIONS, "eps": 0.01, "ftol": 1e-4}
    scipy.optimize.minimize(
        lambda step: 100 * cost(step), np.zeros(size), method="SLSQP", bounds=[(-15, 15)] * size, options=options
    )
