"""How a single-track car with linear tyres turns and slips, given its speed and its wheels' angle.

With `w` the rear axle's speed to the left, `r` the yaw rate, `v` the speed, `δ` the wheels' angle, `L` the wheelbase,
`b` the way from the rear axle to the centre of mass and `J = I / (m a b)`, each axle's side force per static mass is

    rear = w' + v r + b (1 - J) r'            front = rear + J L r'

and each slips by its compliance times that force, over its share of the load:

    -w = |v| S rear / (1 - x)                 v tan δ - w - L r = |v| (S + U) front / ((1 + x) cos² δ)

where `x` is the load's transfer times the braking. In this form tyres that do not slip are no special case.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from govnav.geometry import Array
from govnav.vehicle import LARGEST_TRANSFER

_BDF2 = (1.5, -2.0, 0.5)  # The weights of this step and the last two in a derivative. Stable however stiff the tyres.


class Chassis(NamedTuple):
    """A car's tyres and mass. The last three matter only with the wheels turned far."""

    rear_slip: float
    """`S`, in rad per m/s²."""
    front_slip: float
    """`S + U`."""
    inertia: float
    """`J`."""
    balance: float
    """`b / L`."""
    transfer: float
    """The share of an axle's load that moves per m/s², if the centre of mass were midway."""
    scrub: float = 0.0
    """The front's further compliance, in `S tan² δ`."""
    front_push: float = 0.0
    """The side force that the motor puts on this axle through turned wheels, in `v' tan δ`."""
    rear_push: float = 0.0

    @property
    def transfers(self) -> tuple[float, float]:
        """The front axle's transfer and the rear's."""
        return self.transfer / (2 * self.balance), self.transfer / (2 * (1 - self.balance))


def slip_and_turn(chassis: Chassis, wheelbase: float, speed: Array, angle: Array, step: float) -> tuple[Array, Array]:
    """Return `w` (m/s) and `r` (rad/s) at times that are `step` apart, for a car that starts with neither."""
    tangent, acceleration = np.tan(angle), np.gradient(speed, step)
    to_front, from_rear = (
        np.clip(-each * acceleration, -LARGEST_TRANSFER, LARGEST_TRANSFER) for each in chassis.transfers
    )
    front = (chassis.front_slip + chassis.scrub * chassis.rear_slip * tangent**2) * (1 + tangent**2)
    front, rear = np.abs(speed) * front / (1 + to_front), np.abs(speed) * chassis.rear_slip / (1 - from_rear)
    lever = wheelbase * chassis.balance * (1 - chassis.inertia)

    # Both equations at every time make one banded system. The unknowns alternate: w, r, w, r.
    count = 2 * len(speed)
    bands, sides = np.zeros((7, count)), np.empty(count)
    for row, (soft, arm) in enumerate(((rear, lever), (front, lever + chassis.inertia * wheelbase))):
        for back, weight in enumerate(_BDF2):
            bands[1 + row + 2 * back, 0 : count - 2 * back : 2] = weight / step * soft[back:]
            bands[row + 2 * back, 1 : count - 2 * back : 2] = weight / step * arm * soft[back:]
        bands[1 + row, ::2] += 1.0
        bands[row, 1::2] += soft * speed + row * wheelbase
    sides[::2] = rear * chassis.rear_push * acceleration * tangent
    sides[1::2] = (speed + front * chassis.front_push * acceleration) * tangent
    # A trial car that oversteers may spin without bound.
    motion = np.nan_to_num(solve_banded((5, 1), bands, sides, overwrite_ab=True, check_finite=False)).clip(-1e3, 1e3)
    return motion[::2], motion[1::2]
