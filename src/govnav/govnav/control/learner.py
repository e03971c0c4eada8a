"""Narrows the intervals for the car's errors while it drives, to the values that its measured motion allows."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from govnav.compiled import kernel
from govnav.control.evidence import (
    FORWARDS,
    ROOM,
    SIDEWAYS,
    SLIP,
    SPEED,
    STAMP,
    TURN,
    UNDERSTEER,
    Model,
    Stretch,
    narrow,
    observe,
)
from govnav.control.intervals import CROSSING, Interval, Learnt
from govnav.control.tyres import EARLY
from govnav.geometry import Array
from govnav.messages import ControllerState, Matching, Odometry
from govnav.reasons import Reason
from govnav.vehicle import Vehicle

STRETCH = 0.1
"""s of driving that are compared with their commands at a time, or as few samples of the odometry as last longer."""
MEMORY = 32
"""Stretches that are kept. Every run of them that ends with the newest is evidence."""
FITS, OUTSIDE = -1, -2
MEASURED = (Matching.MATCHED, Matching.CORRIDOR)


@kernel
def _weigh(model: Model, box: Array, file: Array, rows: Array, facts: Array, wariness: float) -> int:
    """Narrow the box by stretches, newest first, whose `facts` are the rest of their fields.

    Return `FITS`; or `OUTSIDE` if not even the `file`'s box explains them; or else the measurement that does not fit.
    """
    total, widths, rates = np.zeros(rows.shape[1:]), np.zeros((3, len(box))), (file[:, 1] - file[:, 0]) / CROSSING
    age, fastest, wavering, least, most = 0.0, 0.0, 0.0, math.inf, -math.inf
    for index in range(len(rows)):
        time, speed, low, high = facts[index]
        total += rows[index]
        age, fastest, least, most = age + time, max(fastest, speed), min(least, low), max(most, high)
        wavering += abs(speed - facts[max(index - 1, 0), 1])
        for measured in range(3):
            for unknown in range(len(box)):
                widths[measured, unknown] += abs(rows[index, measured, unknown]) * rates[unknown] * age
        # By parts, a lag of some distance adds that distance, and its changes, times the curvature's range.
        speed, slip = fastest + 2 * wavering, box[SLIP, 1]
        lagging = speed * (model.steering_lag_error + model.yaw_lag * fastest) * (most - least)
        loading = fastest * (fastest * lagging + speed * (slip * fastest**2 + EARLY * model.wheelbase) * (most - least))
        for measured in range(3):
            room = total[measured, ROOM] + 2 * (model.heading_noise if measured == TURN else model.position_noise)
            if measured == TURN:
                room += lagging + file[UNDERSTEER, 1] * loading / model.wheelbase + model.owed * max(most, -least)
            else:
                room += slip * loading if measured == SIDEWAYS else model.owed
            if not narrow(box, total[measured], wariness * room, widths[measured]):
                return measured if narrow(file.copy(), total[measured], wariness * room, widths[measured]) else OUTSIDE
    return FITS


class Learner:
    """`learnt` holds the truth until the end of any stop that begins before the next update.

    `trim` is the middle of the speed's gain, and `gain_error` bounds what is left with it or with any recent trim.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        drive = vehicle.drive
        self.learnt, self.trim, self.gain_error = Learnt.from_file(vehicle), 0.0, drive.gain_error
        self._model, self._file = Model.of(vehicle), np.array(self.learnt)
        self._box, self._rates = self._file.copy(), np.diff(self._file) * [-1, 1] / CROSSING
        self._exact, self._pulsed = not vehicle.drift.is_stated, drive.dead_band > 0
        self._horizon = 1 + 5 * vehicle.top_speed / drive.braking
        """s within which the next update has come and any stop has ended, since that brakes at a fifth or more."""
        self._stretches: deque[Stretch] = deque(maxlen=MEMORY)
        self._trims = deque([0.0], maxlen=12)
        self._commands, self._period = np.zeros((0, 5)), 1 / vehicle.timing.rate
        self._from: Odometry | None = None
        self._stamp, self._wariness = -math.inf, 1.0
        # Compile the kernels now, and not when the car is driving.
        nothing = observe(self._model, self.learnt, np.zeros((1, 5)), np.eye(2, 6)[::-1].copy(), (0.0, 0.0))
        _weigh(self._model, self._file.copy(), self._file, nothing.rows[None].copy(), np.ones((1, 4)), 1.0)

    def pardon(self) -> None:
        """Note that what did not fit of late was no change in the car."""
        self._wariness = 1.0

    def is_due(self, now: float) -> bool:
        """Return whether it is time for an update."""
        return not 0 <= now - self._stamp < STRETCH - 1e-3

    def update(self, state: ControllerState, odometry: Odometry, trim: float, sound: bool) -> Reason | None:
        """Learn from the drive up to a measurement, on which the controller had this `trim`.

        Unless all was `sound`, the intervals only widen. If the car has changed faster than they allow, they start
        afresh, and the result names what changed.
        """
        elapsed, self._stamp = abs(state.stamp - self._stamp), state.stamp
        self._box = self._widened(min(elapsed, CROSSING))
        self._trims.append(trim)
        verdict = self._learn(
            state, state.stamp + self._period, odometry, sound and (self._exact or odometry.matching in MEASURED)
        )
        if verdict != FITS:
            self._box, self._wariness = self._file.copy(), 2 * self._wariness
            self._stretches.clear()

        self.learnt = Learnt(*map(Interval._make, self._widened(self._horizon).tolist()))
        low, high = self.learnt.speed_gain
        self.trim = min(
            max((low + high) / 2, -0.4), 0.0 if self._pulsed else 0.4
        )  # A smaller pulse might stall the motor.
        self._trims.append(self.trim)
        self.gain_error = max((1 + high) / (1 + min(self._trims)) - 1, 1 - (1 + low) / (1 + max(self._trims)))
        return None if verdict < 0 else Reason.SPEED_RESPONSE if verdict == FORWARDS else Reason.STEERING_RESPONSE

    def _widened(self, seconds: float) -> Array:
        return np.asarray(
            np.minimum(np.maximum(self._box + seconds * self._rates, self._file[:, :1]), self._file[:, 1:])
        )

    def _learn(self, state: ControllerState, until: float, odometry: Odometry, usable: bool) -> int:
        start, kept, new = self._from, self._commands, state.commands
        joined = len(kept) and kept[0, STAMP] <= new[0, STAMP] <= kept[-1, STAMP]
        earlier = kept[kept[:, STAMP] < new[0, STAMP]][-4 * len(new) :] if joined else kept[:0]
        self._commands = commands = np.concatenate((earlier, new))
        if usable and start is not None and 0 <= odometry.stamp - start.stamp < STRETCH / 2:
            return FITS
        self._from, delay = odometry if usable else None, self._model.delay
        first = start.stamp - (odometry.stamp - start.stamp) / 2 - delay if start else -math.inf
        covered = start is not None and commands[0, STAMP] <= first and start.stamp < odometry.stamp <= until + delay
        if not (start and usable and covered and commands[commands[:, STAMP] >= first, SPEED].min(initial=0.0) >= 0):
            self._stretches.clear()
            return FITS
        samples = np.array([(each.stamp, *each.pose, *(each.drift or (0.0, 0.0))) for each in (start, odometry)])
        stretch = observe(self._model, self.learnt, commands, samples, (min(self._trims), max(self._trims)))
        self._stretches.appendleft(stretch)
        rows, facts = (
            np.array([each.rows for each in self._stretches]),
            np.array([each[1:] for each in self._stretches]),
        )
        return _weigh(self._model, self._box, self._file, rows, facts, self._wariness)
