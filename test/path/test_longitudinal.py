"""The longitudinal bound against the controller's own chain on a slow, obvious motor with the worst disturbances."""

import numpy as np
import pytest

from govnav.bounds import Bank, Certificate, LinearSystem, lyapunov_bank, sdp_bank
from govnav.control.finish import Finish
from govnav.control.throttle import Throttle
from govnav.errors import InputError
from govnav.messages import Reference
from govnav.path.deviation import Past
from govnav.path.longitudinal import SYSTEMS, LongitudinalBound, bound_travel
from govnav.path.speed_profile import SpeedProfile, handover_speed
from govnav.path.stop import HOLD, RAMP, Drivetrain, Motion, stop_length, stop_speeds
from govnav.vehicle.chains import LEVELS
from govnav.vehicle.timing import LATE_TICKS
from govnav.vehicle_file import load_vehicle

SPACING, SLIP = 0.02, 0.04
SLIPS, NOTHING = np.full((1000, 2), SLIP), np.zeros(0)


def stop_from(vehicle, speed, acceleration=0.0):
    train = Drivetrain.of(vehicle)
    motion = Motion(0.0, speed, acceleration, NOTHING)
    return stop_speeds(train, motion, acceleration, HOLD, train.jerk, 0.7 * vehicle.drive.braking)


def follow(vehicle, speeds, late, mismatch, slip, lag_error, noise):
    """Yield the true (distance, speed) ten times a tick. The profile is taken up `late` ticks after its basis."""
    train, throttle = Drivetrain.of(vehicle), Throttle(vehicle)
    period, reference = train.period, Reference(0.0, g=stop_length(train, speeds), speeds=speeds)
    profile, s, speed, model = SpeedProfile(reference, vehicle), -noise(0), speeds[0], speeds[0]
    finish = Finish(vehicle)
    throttle.start()
    throttle.speed = speeds[0]
    for tick in range(len(speeds) + round(8 * train.lag / period)):
        now = tick * period
        if tick < late:  # What earlier references make of these ticks.
            target = profile.at(now + period)[1] + mismatch * tick / max(late - 1, 1)
            command, _ = throttle.command(0.0, LEVELS - 1, (throttle.speed, target))
        else:
            if profile.has_ended(now):
                throttle.park()
            (place, planned), (_, later) = profile.at(now), profile.at(now + period)
            command, _ = throttle.command(
                throttle.position(s + noise(tick), model) - place, LEVELS - 1, (planned, later)
            )
        command += finish.command(model) * throttle.parked
        throttle.advance(period)
        model = command + (model - command) * train.left
        for _ in range(10):
            change = (command - speed) * (1 - np.exp(-period / 10 / (train.lag + lag_error)))
            change = max(change, -vehicle.drive.braking * period / 10)
            s, speed = s + (1 + slip(s)) * (speed + change / 2) * period / 10, speed + change
            yield s, model


@pytest.mark.parametrize("growth", [0.0, 0.25], ids=["even", "falling behind"])
@pytest.mark.parametrize("name", ["f1tenth", "f1tenth_stock", "golf_cart"])
def test_no_disturbance_takes_the_car_out_of_its_bounds(name, growth):
    """A car that heads ever further off its path falls behind along it, by up to `growth` of its speed."""
    vehicle, rng = load_vehicle(name), np.random.default_rng(0)
    along, drive, size, unused = LongitudinalBound(vehicle, SPACING), vehicle.drive, vehicle.odometry.position_error, []
    for _ in range(60):
        speed, sign = drive.forward * rng.uniform(0.4, 1), rng.choice([-1, 1, 1])
        acceleration = drive.acceleration * rng.uniform(-0.5, 1)
        speeds, flip = stop_from(vehicle, speed, acceleration), rng.integers(0, 30)
        length, switch = stop_length(Drivetrain.of(vehicle), speeds), rng.choice([rng.uniform(), 2.0, 2.0])
        slips = SLIPS + np.outer(np.minimum(SPACING * np.arange(len(SLIPS)) / length, 1), [growth, 0.0])
        travel = bound_travel(
            along.chain, speeds, Past(0.0, speed, speed, max(-acceleration, 0.0), max(acceleration, 0.0)), slips, 0.0
        )

        def slip(s, slips=slips, turn=switch * length, sign=sign):
            slower, faster = slips[max(int(s / SPACING), 0)]
            return faster if (sign > 0) == (s < turn) else -slower

        def noise(tick, flip=flip, sign=sign):
            return sign * (size if 0 < tick < flip else -size)

        late, mismatch = rng.integers(1, LATE_TICKS + 1), sign * handover_speed(vehicle)
        passed = np.array([*follow(vehicle, speeds, late, mismatch, slip, sign * drive.lag_error, noise)])
        assert (passed[:, 0] <= travel.reach).all() and passed[-1, 0] >= travel.places[-1, 0] - 1e-3
        at_ticks, (low, high) = passed[9::10, 0][: len(speeds)], travel.places[1:-1].T
        assert (low <= at_ticks).all() and (at_ticks <= high).all()
        stations = np.rint(passed[9::10, 0] / SPACING).astype(int).clip(0)
        assert (passed[9::10, 1] <= travel.speeds[stations] + 1e-9).all()
        unused += [1 - passed[-1, 0] / travel.reach] * bool(sign > 0 and switch > 1)
    assert np.median(unused) < 0.25 + growth / 4


def test_falling_behind_hardly_lengthens_the_stop_and_running_ahead_does():
    vehicle = load_vehicle("f1tenth")
    along, speeds, past = LongitudinalBound(vehicle, SPACING), stop_from(vehicle, 2.0), Past(0.0, 2.0, 2.0, 0.0, 0.0)
    even, slower, faster = (
        bound_travel(along.chain, speeds, past, SLIPS + np.outer(np.linspace(0, 25, 1000).clip(0, 1), more), 0.0).reach
        for more in ([0.0, 0.0], [0.2, 0.0], [0.0, 0.2])
    )
    assert slower - even < 0.5 * (faster - even)


def test_the_stop_from_four_metres_a_second_is_little_longer_than_braking_alone():
    vehicle = load_vehicle("f1tenth")
    speeds, braking = stop_from(vehicle, 4.0), 0.7 * vehicle.drive.braking
    ramp, coasting = braking / (RAMP * vehicle.drive.jerk), braking * vehicle.drive.lag**2 / 2
    closed_form = 4.0 * ((1 + HOLD) / 50 + (ramp - 1 / 50) / 2) + 4.0**2 / (2 * braking) + coasting
    assert stop_length(Drivetrain.of(vehicle), speeds) == pytest.approx(closed_form, abs=0.01)
    assert np.diff(speeds).min() * 50 == pytest.approx(-braking)
    assert np.abs(np.diff(speeds, 2)).max() * 50**2 == pytest.approx(RAMP * vehicle.drive.jerk)


def test_the_bound_comes_from_the_banks():
    vehicle = load_vehicle("f1tenth")
    along, speeds = LongitudinalBound(vehicle, SPACING), stop_from(vehicle, 2.0)

    def reach():
        travel = bound_travel(along.chain, speeds, Past(0.0, 2.0, 2.0, 0.0, 0.0), SLIPS, 0.0)
        return travel.reach if travel else np.inf

    for index, system in enumerate(SYSTEMS):
        along.use(index, bank := sdp_bank(system))
        best = reach()
        along.use(index, Bank(system, [Certificate(each.P / 2, each.alpha) for each in bank.certificates]))
        assert reach() > 1.01 * best
        along.use(index, lyapunov_bank(system))
        assert reach() == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize(
    ("index", "system"), [(0, LinearSystem.chain([-1, -3, -5], 1.0)), (0, SYSTEMS[1]), (2, SYSTEMS[0])]
)
def test_a_bank_for_another_system_is_refused(index, system):
    with pytest.raises(InputError, match="not for the governor's system"):
        LongitudinalBound(load_vehicle("f1tenth"), SPACING).use(index, lyapunov_bank(system))
