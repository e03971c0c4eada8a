"""A car, its sensors and one step of it, in round figures that all differ. Whatever may be unknown is known."""

import math

from govnav.certify.car import Car, Motor, Sensors, Tyres
from govnav.certify.single_track import Actuation, Roll, Step, Turn
from govnav.certify.single_track import Tyres as Intervals
from govnav.control.intervals import Interval

ZERO = Interval(0.0, 0.0)
CAR = Car(
    wheelbase=0.4,
    front=0.6,
    rear=0.15,
    half_width=0.2,
    period=0.02,
    delay=0.04,
    drive=Motor(0.1, 0.0, 0.0, 8.0),
    speed_error=0.0,
    dead_band=0.0,
    creep=0.01,
    overrun=0.0,
    pull=0.0,
    servo=Motor(0.06, 0.0, 0.0, 3.0),
    lock=Interval(-0.4, 0.5),
    bias=ZERO,
    steering_gain=ZERO,
    play=0.0,
    straight_play=9.0,
    play_growth=0.0,
    steering_error=0.0,
    tyres=Tyres(Interval(0.02, 0.02), ZERO, Interval(0.01, 0.01), ZERO, 10.0),
    turning=4.0,
)
SENSORS = Sensors(0.0, 0.0, 0.0, 0.02, 0.0, 0.0, 0.0, 2, 0.0)


def with_tyres(car=CAR, **changes):
    return car._replace(tyres=car.tyres._replace(**changes))


def rolling(speed=5.0, angle=0.0, turn=(0.0, 0.0, 0.0, 0.0), motor=None, servo=None, step=None, **tyres):
    """A step of 0.02 s, over which slip builds up in 0.5 m and the yaw trails by 0.25 m."""
    known = Intervals(Interval(0.5, 0.5), Interval(0.25, 0.25), Interval(1.0, 1.0), ZERO, 0.0, 50.0, 1.0, 1.0, 0.0)
    length = abs(speed) * 0.02
    return Roll(
        0.02,
        Actuation(speed, speed, 0.0, 0.0, 0.0)._replace(**motor or {}),
        Actuation(angle, angle, 0.0, 0.0, 0.0)._replace(**servo or {}),
        math.tan(angle) / CAR.wheelbase,
        known._replace(**tyres),
        Step(length, 0.5, 1.0, 0.0, 0.0, *lag(length, 0.25), *lag(length, 0.5))._replace(**step or {}),
        Turn(*turn),
    )


def lag(span, constant):
    """What is left of a step after a span, and on average within it."""
    return math.exp(-span / constant), constant / span * (1 - math.exp(-span / constant))
