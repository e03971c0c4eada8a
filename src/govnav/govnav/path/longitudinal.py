"""How far and how fast the car can go on a committed stop: the bound on the longitudinal chain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from govnav.bounds import Bank, LinearSystem, lyapunov_bank
from govnav.compiled import kernel, leaf
from govnav.control.estimator import REST
from govnav.control.finish import lengthening, shortening
from govnav.control.model import lead
from govnav.errors import InputError
from govnav.geometry import Array
from govnav.path.deviation import ACCELERATION, COAST, COMMAND, HIGH, LOW, Deviation, Motor, Past, Response, deviate
from govnav.path.speed_profile import handover_speed
from govnav.path.stop import Drivetrain
from govnav.vehicle import Vehicle
from govnav.vehicle.chains import BESSEL, along_gains, closed_loop, stop_time
from govnav.vehicle.timing import LATE_TICKS, blind_time

_CHAIN, _POSITION = closed_loop(BESSEL), np.array([[1.0, 0.0, 0.0]])
NOISE = LinearSystem(_CHAIN, np.array([[0.0], [0.0], [BESSEL[0]]]), _POSITION)
DRIFT = LinearSystem(_CHAIN, _POSITION.T, _POSITION)
SYSTEMS = NOISE, DRIFT
"""The chain under an error of the measured position, and of the speed along the path. With the stop time as the unit
of time, they are the same for every car."""
SLOWING, SPEEDING = range(2)
FADED = 6
"""Stop times after which an error that the chain started with is under a thousandth of itself, and still falling."""


class Travel(NamedTuple):
    """Bounds from now until the car is at rest, measured from its predicted position.

    `speeds[i]` (m/s) bounds the speed from half a spacing before station `i` on, and `loads[i]` (m/s²) how hard the car
    is slowing and speeding up there. The stations are true ones. `places[k]` (m) holds the least and the largest
    distance after `k` ticks, and in its last row at rest, as the odometry will show them. `noise` (m) bounds the error
    of the predicted position, `braking` (m/s²) the chain's deceleration, and `feedback` what it adds to the profile's.
    `last_speed` (m/s) bounds the speed once the profile has ended.
    """

    speeds: Array
    loads: Array
    places: Array
    noise: float
    braking: float
    feedback: float
    last_speed: float

    @property
    def reach(self) -> float:
        """The furthest (m) that the car can get."""
        return float(self.places[-1, 1])


class Chain(NamedTuple):
    """What `bound_travel` needs. Its stations are `spacing` (m) apart."""

    response: Response
    motor: Motor
    train: Drivetrain
    spacing: float


class LongitudinalBound:
    """Keeps the `chain`'s figures, with the gains of the top level. Being gentle, they leave the stop most braking."""

    def __init__(self, vehicle: Vehicle, spacing: float) -> None:
        drive, self._train = vehicle.drive, Drivetrain.of(vehicle)
        period, self._vehicle = self._train.period, vehicle
        time_error = vehicle.timing.delay_error + drive.lag_error + lead(period, drive.lag)
        creep = REST * vehicle.top_speed * drive.lag
        motor = Motor(
            dead_band=drive.dead_band,
            gain_error=drive.gain_error,
            time_error=time_error,
            noise=math.sqrt(2) * vehicle.odometry.position_error + time_error * drive.dead_band + creep,
            blind_time=blind_time(vehicle),
            braking=drive.braking,
            handover=handover_speed(vehicle),
            finish=(1 + drive.gain_error) * shortening(vehicle),
            creep=lengthening(vehicle),
        )
        self._banks = [lyapunov_bank(system) for system in SYSTEMS]
        self.chain = Chain(self._tabulate(), motor, self._train, spacing)

    def use(self, index: int, bank: Bank) -> None:
        """Bound the response of `SYSTEMS[index]` with this bank."""
        if not 0 <= index < len(SYSTEMS) or bank.system != SYSTEMS[index]:
            raise InputError("the bank is not for the governor's system")
        self._banks[index] = bank
        self.chain = self.chain._replace(response=self._tabulate())

    def assume(self, **figures: float) -> None:
        """Replace these figures of the `Motor`."""
        self.chain = self.chain._replace(motor=self.chain.motor._replace(**figures))

    def _tabulate(self) -> Response:
        """Take, for each error, the ellipsoid of each bank that is narrowest in its direction after a stop time."""
        (period, lag, left, _), time, (noise, drift) = self._train, stop_time(self._vehicle), self._banks
        driven = expm(np.block([[closed_loop(along_gains(self._vehicle)), _POSITION.T], [np.zeros(4)]]) * period)[:3]
        step = driven[:, :3]
        outputs = np.array([[1.0, lag, 0.0], (step[1] - [0, left, 0]) / (1 - left), (step[1] - [0, 1, 0]) / period])
        scaled = outputs / time ** np.arange(3)
        radii = [np.sqrt(np.einsum("oi,nij,oj->no", scaled, np.linalg.inv(bank.P), scaled)) for bank in self._banks]
        # The profile starts at a measured position, so the true error starts at the noise. The command also takes
        # the noise in directly.
        by_noise = (radii[0] * np.sqrt(np.maximum(noise.P[:, :1, 0], 1.0))).min(axis=0)
        by_noise[COMMAND:] += np.abs(outputs[COMMAND:, 0])
        best = (radii[1] * np.sqrt(1 - np.exp(-drift.alpha))[:, None]).argmin(axis=0)
        fading = np.exp(-drift.alpha[best] * period / time)

        free = [outputs]
        while len(free) < FADED * time / period:
            free.append(free[-1] @ step)
        by_start = np.maximum.accumulate(np.abs(np.array(free)[::-1, :, :2]))[::-1]
        return Response(by_noise, time * radii[1][best, np.arange(len(best))], fading, by_start.copy(), driven, outputs)


@leaf
def _cut_off(
    motor: Motor, train: Drivetrain, top: float, slowing: float, speeding: float
) -> tuple[float, float, float]:
    """Return the overrun (m) and the two loads (m/s²) if the command drops to zero from the speed `top`.

    A motor that cannot brake as hard as that asks runs on.
    """
    time = max(train.lag, train.period)
    overrun = max(top - motor.braking * train.lag, 0.0) ** 2 / (2 * motor.braking)
    slowing = min(max(slowing, max(top, motor.dead_band) / time), motor.braking)
    return overrun, slowing, max(speeding, min(motor.dead_band / time, motor.braking))


@leaf
def _note_speeds(fastest: Array, first: float, last: float, speed: float, later: float) -> None:
    """Note the speeds of a tick, in which the furthest that the car can be goes from one place to another, in stations.

    Both follow the same lag, so the speed is linear in that place.
    """
    for station in range(max(int(min(first, last) + 0.5), 0), int(max(first, last) + 0.5) + 1):
        share = max(station - 0.5 - first, 0.0) / (last - first) if last > first else 0.0
        fastest[station] = max(fastest[station], speed + share * (later - speed), later)


@leaf
def _spread(fastest: Array, loads: Array, last: int) -> None:
    """Make braking hold for all later stations, and speed and speeding up for all earlier ones."""
    for station in range(1, last + 1):
        loads[station, SLOWING] = max(loads[station, SLOWING], loads[station - 1, SLOWING])
        back = last - station
        fastest[back] = max(fastest[back], fastest[back + 1])
        loads[back, SPEEDING] = max(loads[back, SPEEDING], loads[back + 1, SPEEDING])


@kernel
def _travel(
    motor: Motor,
    train: Drivetrain,
    speeds: Array,
    past: Past,
    errors: Deviation,
    spacing: float,
    stations: int,
) -> Travel:
    """Turn the errors about a profile into bounds on the car itself.

    The car follows its command, and its position the place that it would coast to, each through the motor's lag.
    """
    period, lag, left, count = train.period, train.lag, train.left, len(speeds)
    fastest, loads, places = np.zeros(stations), np.zeros((stations, 2)), np.empty((count + 2, 2))
    owed = motor.dead_band * (lag + period) + motor.finish  # The car may end this far behind the chain.
    ranges, noise, slack = errors.ranges, errors.noise, lag * errors.drift
    planned, speed, may_park, last = past.ahead, past.speed, False, 0
    low, high, least, most, braking, feedback = -noise, noise, -noise, noise, 0.0, 0.0
    early = lag / period - left / (1 - left)
    chain_speed = speeds[0] + ranges[0, COMMAND, HIGH]
    for tick in range(count + 1):
        places[tick, 0], places[tick, 1] = low, high
        now, later = min(tick, count - 1), min(tick + 1, count - 1)
        slope, running = (speeds[later] - speeds[now]) / period, later > now
        command = (speeds[later] - left * speeds[now]) / (1 - left)
        weakest, strongest = (
            (command + ranges[now, COMMAND, LOW], command + ranges[now, COMMAND, HIGH]) if running else (0.0, 0.0)
        )
        slowing, speeding = -ranges[now, ACCELERATION, LOW] - slope, ranges[now, ACCELERATION, HIGH] + slope
        feedback = max(feedback, -ranges[now, ACCELERATION, LOW])
        braking = max(braking, slowing) if tick > 0 else 0.0  # The first tick's command has been sent.
        overrun = 0.0
        if weakest <= motor.dead_band:
            top = min(chain_speed, motor.dead_band + slowing * period / (1 - left))
            overrun, slowing, speeding = _cut_off(motor, train, top if running else chain_speed, slowing, speeding)
        if tick <= LATE_TICKS:
            slowing, speeding = max(slowing, past.slowing), max(speeding, past.speeding)

        nearest = planned + lag * speeds[now] + ranges[now, COAST, LOW] - owed
        planned += period * (speeds[now] + speeds[later]) / 2 * running
        furthest = planned + lag * speeds[later] + max(ranges[now, COAST, HIGH], ranges[later, COAST, HIGH]) + overrun
        least, may_park = least if may_park else nearest, may_park or weakest <= 0
        if may_park:
            least, furthest = min(least, nearest - errors.coasting[LOW]), furthest + errors.coasting[HIGH] + motor.creep
        # That place moves steadily through the tick, and the lag weighs its start by `early`.
        ramp, most = min(max(furthest - most, 0.0), period * max(command, 0.0) * running), max(most, furthest)

        kept = left if tick < count else 0.0
        next_speed = left * speed + (1 - left) * max(strongest, motor.dead_band)
        chain_speed = left * chain_speed + (1 - left) * strongest
        first = min(max(int(low / spacing + 0.5), 0), stations - 1)
        was, low = high, kept * low + (1 - kept) * (least - slack)
        high = kept * high + (1 - kept) * (most - early * ramp + slack)
        if tick == count:
            low, high = least, most
        if not 0 <= high / spacing < stations - 1.5:
            return Travel(fastest[:0], loads[:0], places, noise, braking, feedback, speed)
        last = max(int(high / spacing + 0.5), last)
        _note_speeds(
            fastest, was / spacing, high / spacing, speed, next_speed if tick < count else max(speed, next_speed)
        )
        speed = next_speed
        loads[first, SLOWING] = max(loads[first, SLOWING], slowing)
        loads[last, SPEEDING] = max(loads[last, SPEEDING], speeding)
    places[count + 1, 0], places[count + 1, 1] = low, high
    _spread(fastest, loads, last)
    return Travel(fastest[: last + 1], loads[: last + 1], places, noise, braking, feedback, speed)


@kernel
def bound_travel(chain: Chain, speeds: Array, past: Past, slips: Array, drift: float) -> Travel:
    """Return the bounds for a profile. They have no stations if they reach beyond those of `slips`.

    Those bound, up to each station, the shares by which the speed along the path is below and above the model's.
    The odometry may lose `drift` metres in each. That disturbs the chain, and takes the car further than it shows.
    """
    spacing = chain.spacing * (1 - min(drift, 0.5))
    errors = deviate(chain.response, chain.motor, chain.train, speeds, past, slips + drift, spacing)
    return _travel(chain.motor, chain.train, speeds, past, errors, spacing, len(slips))
