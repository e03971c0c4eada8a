"""The steering commands beyond which the wheels turn no further."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from govnav.geometry import Array
from govnav.vehicle import Vehicle
from govnav.vehicle.plausibility import lookup
from govnav_tools.calibration.bag import Recording
from govnav_tools.calibration.fit import Fit
from govnav_tools.calibration.keys import Values, trial
from govnav_tools.calibration.model import respond
from govnav_tools.calibration.windows import Windows

LOCKS = ("steering.left", "steering.right")
WRONG = 0.08
"""The share by which a lock must differ from the stated one. Tyres that scrub at full lock explain less."""
BETTER = 0.7
"""The share of the turn's squared error that other locks may leave, to be believed."""


def find_locks(recording: Recording, windows: Windows, vehicle: Vehicle, fit: Fit) -> Values:
    """Return the locks that the drive shows to be wrong. None is beyond the largest command that was sent."""
    found, (_, speeds, angles) = fit.parameters, recording.commands.T
    stated = np.array([lookup(vehicle, key) for key in LOCKS])
    sent = np.array([np.quantile(side * angles[speeds != 0], 0.99) for side in (1, -1)])
    if (sent < stated / 2).any():
        return {}

    def errors(values: Array) -> Array:
        *locks, gain, bias, understeer = values.tolist()
        car = trial(vehicle, dict(zip(LOCKS, locks, strict=True)))
        model = found._replace(steering_gain=gain, steering_bias=bias, understeer=understeer)
        return np.asarray(windows.errors(respond(car, model, fit.dead_band.best, recording.commands, windows.times))[1])

    rest = [found.steering_gain, found.steering_bias, found.understeer]
    spread = max(1.5 * float(np.median(np.abs(errors(np.append(stated, rest))))), 1e-3)
    robust = {"loss": "soft_l1", "f_scale": 2 * spread, "x_scale": "jac", "ftol": 1e-3, "max_nfev": 12}
    kept = least_squares(lambda values: errors(np.append(stated, values)), rest, **robust)
    free = least_squares(errors, np.append(0.9 * sent, kept.x), **robust)
    locks = np.minimum(free.x[:2], sent)
    # A lock as large as every command may be larger still.
    wrong = (locks > (1 + WRONG) * stated) | (locks < (1 - WRONG) * np.minimum(stated, sent))
    if free.cost > BETTER * kept.cost:
        return {}
    return {key: float(lock) for key, lock, is_wrong in zip(LOCKS, locks, wrong, strict=True) if is_wrong}
