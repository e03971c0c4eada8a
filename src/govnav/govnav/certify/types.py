"""What goes into `certify`, and what comes out. All of it is plain data."""

from __future__ import annotations

from typing import NamedTuple

from govnav.certify.car import Car, Sensors
from govnav.geometry import Array, Pose
from govnav.reasons import Reason

DURATION, SPEED, STEERING = range(3)
"""The columns of `State.committed`: for how many seconds the car is given a speed (m/s) and a wheel angle (rad)."""
OFFSET, HEADING, SLIP, YAW, WHEELS = range(5)
"""The funnel's state: the errors of the rear axle's offset (m), the heading (rad) and the rear slip angle (rad).
A stop that is steered adds that of the yaw's curvature (1/m). From `WHEELS` on, it has the angles (rad) that the
feedback adds: a tick ago, now, and at each tick for which that is already decided."""
BLIND = YAW
"""The size of that state for a stop without feedback."""
TIME, X, Y, ANGLE, DISTANCE, BEND, FASTEST, ALONG, ACROSS, LEADING, TRAILING, TILT, GRIP = range(13)
"""The columns of `Certificate.funnel`, which has a row for the start and for the end of each step.

They are the time (s) since the measurement; the nominal pose; the distance (m) to it, and its curvature (1/m); the
most speed (m/s); the semi-axes (m) of the error along the track and across it; the most that the body's leading and
trailing ends are off the track (m); the most that its heading is (rad); and the most (m/s²) that an axle asks of its
friction circle.
"""


class Lags(NamedTuple):
    """All that the model remembers of the past. Speeds are negative backwards, and angles positive to the left.

    The model has this `speed` (m/s), `acceleration` and wheel angle, and these `curvature` (1/m) and `slip` (rad).
    `surge` and `slew` are the slopes of speed and angle through their own lags. An actuator that was at its limit is
    up to `speed_deficit` or `wheels_deficit` behind. The true curvature is within `curvature_error` of the model's.
    The true slip is off by `slip_error` because the tyres are not the model's, and by `slip_doubt` because the past
    turning is not known exactly. The softest tyres would have `slip_spread` more slip than the model.
    """

    speed: float = 0.0
    acceleration: float = 0.0
    surge: float = 0.0
    speed_deficit: float = 0.0
    wheels: float = 0.0
    slew: float = 0.0
    wheels_deficit: float = 0.0
    curvature: float = 0.0
    slip: float = 0.0
    curvature_error: float = 0.0
    slip_error: float = 0.0
    slip_doubt: float = 0.0
    slip_spread: float = 0.0


class State(NamedTuple):
    """The car at its newest measurement, and the commands that will act on it whatever is certified.

    It was at `pose` at the time `measured`, with these `lags`. The rows of `committed` follow on from there.
    The last `1 + late` of them are those of the tick at `stamp` and of the ticks before a reference can arrive.
    `reckoned` (rad) is the heading by dead reckoning then, from the IMU if `gyro`. The speed commands are divided by
    `1 + trim` on their way out.
    """

    stamp: float
    measured: float
    pose: Pose
    lags: Lags
    committed: Array
    late: int
    reckoned: float
    gyro: bool
    trim: float
    car: Car
    sensors: Sensors


class Schedule(NamedTuple):
    """The feedback's `gains` and the funnels' `weights`, with an entry for each `band` (m/s) of speed.

    They are shaped (bands, gains) and (bands, weights, states, states). A blind stop has no gains.
    Whatever they hold, the proof is sound.
    """

    band: float
    gains: Array
    weights: Array


class Candidate(NamedTuple):
    """A short motion in one `direction` (1 or -1), from whoever made it.

    `commands` has a row of (speed, wheel angle) for each tick. After the last, the speed is zero and the angle stays.
    """

    direction: int
    commands: Array
    schedule: Schedule


class Certificate(NamedTuple):
    """A car in this `state` that follows this `candidate` keeps its body inside `zone` until it is at rest.

    `funnel` is the proof. `zone` holds convex quadrilaterals, and `ends` the distance (m) at which each ends.
    `feedback` is the law that steers the stop, as `govnav.control.feedback` reads it.
    `slack` (m) is how much nearer something at `people.speed` could be.
    """

    state: State
    candidate: Candidate
    funnel: Array
    zone: Array
    ends: Array
    feedback: Array
    slack: float


class Refusal(NamedTuple):
    """Why a candidate cannot be certified, and where."""

    reason: Reason
    point: tuple[float, float]
