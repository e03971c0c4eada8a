"""What is known of a car's slowly changing errors: an interval for each, which starts as the vehicle file's."""

from __future__ import annotations

from typing import NamedTuple

from govnav.vehicle import Vehicle

ROUNDING = 0.001
"""rad, and wheelbases, for what is rounded: a path made of chords, and steps of a finite length. A chord lies
`spacing² * curvature / 8` off its arc, which is less than this up to a lock of 45 degrees."""
CROSSING = 60.0
"""s. No value crosses the whole of the file's range for it in less."""


class Interval(NamedTuple):
    """The least and the largest that something can be."""

    low: float
    high: float


class Learnt(NamedTuple):
    """Intervals that hold the truth.

    Wheels that are sent to `angle` stand at `angle * (1 + steering_gain) + bias`, give or take their play. `understeer`
    and `slip` are in rad per m/s², with no load transfer. A steady speed is its command times `1 + speed_gain`.
    """

    bias: Interval
    steering_gain: Interval
    understeer: Interval
    slip: Interval
    speed_gain: Interval

    @classmethod
    def from_file(cls, vehicle: Vehicle) -> Learnt:
        """Return the bounds that the vehicle file gives."""
        steady, tyres = vehicle.steering.error - vehicle.play, vehicle.tyres
        return cls(
            bias=_either_way(steady),
            steering_gain=_either_way(steady / min(vehicle.lock)),
            understeer=Interval(tyres.known_understeer - tyres.understeer, tyres.known_understeer + tyres.understeer),
            slip=Interval(tyres.least_slip, tyres.slip),
            speed_gain=_either_way(vehicle.drive.gain_error),
        )


def _either_way(bound: float) -> Interval:
    return Interval(-bound, bound)
