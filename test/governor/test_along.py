"""The longitudinal bound against the controller's own chain on a slow, obvious motor with the worst disturbances."""

import numpy as np
import pytest

from govnav.bounds import LinearSystem, lyapunov_bank, sdp_bank
from govnav.chains import LEVELS, level_speed, stop_time
from govnav.control.throttle import Throttle
from govnav.errors import InputError
from govnav.geometry import Pose
from govnav.governor.along import SYSTEM, Along
from govnav.messages import ControllerState
from govnav.reasons import Reason
from govnav.timing import LATE_TICKS
from govnav.vehicle_file import load_vehicle

SPACING, SLIP = 0.02, 0.04


class Motor:
    """A throttle on a motor with a lag, whose position runs `slip` fast and is measured with `noise`."""

    def __init__(self, vehicle):
        self.vehicle, self.throttle, self.s, self.speed = vehicle, Throttle(vehicle), 0.0, 0.0
        self.throttle.start()

    def tick(self, g, level, slip=0.0, noise=0.0):
        """Return the state that the controller reports, and the true (position, speed) through the tick."""
        throttle, period = self.throttle, 1 / self.vehicle.timing.rate
        throttle.advance(period)
        position = throttle.position(self.s + noise, self.speed)
        command, _ = throttle.command(position - g, level)
        errors = np.array([position - g, throttle.speed, throttle.acceleration, 0, 0, 0, self.s + noise])
        state = ControllerState(0, Reason.DRIVING, Pose(0, 0, 0), self.speed, g=g, level=level, errors=errors)
        passed = []
        for _ in range(10):
            before = self.speed
            self.speed = command + (before - command) * np.exp(-period / 10 / self.vehicle.drive.lag)
            self.s += (1 + slip) * (before + self.speed) / 2 * period / 10
            passed.append((self.s, self.speed))
        return state, passed


@pytest.mark.parametrize("name", ["f1tenth", "f1tenth_stock", "golf_cart"])
def test_no_disturbance_takes_the_car_further_or_faster_than_its_bound(name):
    vehicle, rng = load_vehicle(name), np.random.default_rng(0)
    along, period, size = Along(vehicle, SPACING), 1 / vehicle.timing.rate, vehicle.odometry.position_error
    unused = []
    for _ in range(30):
        level = int(rng.integers(LEVELS))
        motor, speed = Motor(vehicle), level_speed(vehicle, level) * rng.uniform(0.3, 1)
        lead = speed * stop_time(vehicle, level)
        for tick in range(rng.integers(10, 90)):
            g = lead + speed * tick * period
            state, _ = motor.tick(g, level, noise=rng.choice([-size, size]))
        new = int(np.clip(level + rng.integers(-1, 2), 0, LEVELS - 1))
        step, late = rng.uniform(0, 0.2) * lead, rng.integers(LATE_TICKS)
        travel = along.bound(along.outlook(state, new), step, SLIP, 1000)

        flip = rng.integers(0, 60)
        for tick in range(round(5 * stop_time(vehicle) / period)):
            aim = (g + step, new) if tick >= late else (g, level)
            for s, speed in motor.tick(*aim, SLIP, size if tick < flip else -size)[1]:
                assert s - state.errors[6] <= travel.reach
                assert speed <= travel.speeds[max(round((s - state.errors[6]) / SPACING), 0)] + 1e-9
        unused.append(1 - (motor.s - state.errors[6]) / travel.reach)
    assert np.median(unused) < 0.25


def test_the_largest_step_from_rest_just_meets_the_limit_on_acceleration():
    vehicle = load_vehicle("f1tenth")
    along, motor = Along(vehicle, SPACING), Motor(vehicle)
    rest = ControllerState(0, Reason.ARRIVED, Pose(0, 0, 0), level=LEVELS - 1, errors=np.zeros(7))
    _, step = along.steps(along.outlook(rest, LEVELS - 1), vehicle.drive.forward, SLIP)
    states = np.array([motor.tick(step, LEVELS - 1)[0].errors for _ in range(80)])
    jerk = np.abs(np.diff(states[:, 2])).max() * vehicle.timing.rate
    assert 0.75 < max(states[:, 2].max() / vehicle.drive.acceleration, jerk / vehicle.drive.jerk) <= 1


def test_the_sdp_bank_gives_a_bound_no_larger_than_the_lyapunov_bank():
    along = Along(load_vehicle("f1tenth"), SPACING)
    errors = np.array([-1.12, 2, 0, 0, 0, 0, 0.0])
    cruising = ControllerState(0, Reason.DRIVING, Pose(0, 0, 0), 2.0, g=1.12, level=LEVELS - 1, errors=errors)

    def figures():
        return along.bound(along.outlook(cruising, 3), 0.04, SLIP, 1000).reach, along.radius(errors[:3], 3)

    reach, radius = figures()
    along.use(sdp_bank(SYSTEM))
    assert figures()[0] <= reach + 1e-9 and 1.12 <= figures()[1] < radius


def test_a_bank_for_another_system_is_refused():
    with pytest.raises(InputError, match="not for the governor's system"):
        Along(load_vehicle("f1tenth"), SPACING).use(lyapunov_bank(LinearSystem.chain([-1, -3, -5], 1.0)))
