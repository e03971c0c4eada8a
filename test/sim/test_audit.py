"""The audit itself, on a scripted stack whose stopping distance is known."""

from dataclasses import dataclass

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.grid_map import GridMap
from govnav.messages import Command, ControllerState, Decision, Ellipse, GovernorState, Odometry, View
from govnav.reasons import Reason
from govnav.vehicle_file import change_vehicle
from govnav_sim.audit import Audit
from govnav_sim.noise import Errors
from govnav_sim.simulator import Simulator
from govnav_sim.tick import Tick
from govnav_sim.world import World
from perception.scenes import CAR, rectangle

ORIGIN = Pose(0, 0, 0)
OPEN = World(GridMap(np.zeros((20, 20), dtype=np.int8), 200.0, Pose(-2000, -2000, 0)))


@dataclass
class Coaster:
    """Drives straight at 1 m/s until a time that its governor keeps half a second ahead."""

    until: float = 0.0

    def on_odometry(self, odometry):
        pass

    def step(self, now):
        going = now < self.until
        return Command(now, float(going)), ControllerState(now, Reason.DRIVING, ORIGIN, at_rest=not going)


@dataclass
class Claim:
    zone: np.ndarray

    def view(self):
        return View(self.zone, Ellipse(ORIGIN, 0, 0), Ellipse(ORIGIN, 0, 0), (0, 0), 0.1, 0.1)


def drive(ahead, aside=0.04, certified=True, lead=0.5, **options):
    simulator, audit = Simulator(OPEN, CAR, ORIGIN, errors=Errors.NONE), Audit(CAR, **options)
    controller = Coaster()
    for now in np.arange(100) / 50:
        simulator.advance(now)
        command, state = controller.step(now)
        simulator.command(command)
        controller.until = now + lead
        claim = Claim(rectangle(simulator.state.pose, 0.125 + 0.1, 0.455 + ahead, 0.155 + aside))
        decision = Decision(GovernorState(now, Reason.DRIVING, ORIGIN, certified=certified))
        audit.on_tick(Tick(now, simulator, controller, claim, command, state, decision))
    return audit.result(), simulator.state


def test_a_true_claim_passes_and_its_share_is_measured():
    result, _ = drive(ahead=0.8)
    assert (result["bound_violations"], result["rehearsals"], result["uncertified_time"]) == (0, 4, 0)
    assert result["bound_used"] == pytest.approx(0.6)


def test_only_a_rehearsal_finds_a_zone_too_short_to_stop_in():
    # The car covers 0.5 m under the commands to come, 0.04 m in its delay and 0.1 m in its lag.
    assert drive(ahead=0.66)[0]["bound_violations"] == 0
    assert drive(ahead=0.62, rehearsal_period=None)[0]["bound_violations"] == 0
    result, _ = drive(ahead=0.62)
    assert result["bound_violations"] == 3 and result["bound_used"] > 1
    assert result["first_violation"]["kind"] == "rehearsal"


def test_each_tick_is_checked():
    result, _ = drive(ahead=0.8, aside=-0.0001, rehearsal_period=None)
    assert result["bound_violations"] == 99


def test_a_car_that_never_stops_is_a_violation():
    result, _ = drive(ahead=1e3, lead=1e3, rehearsal_period=10.0)
    assert result["first_violation"]["kind"] == "no rest"


def test_motion_without_a_certificate_is_timed_and_not_judged():
    result, _ = drive(ahead=0.0, certified=False)
    assert result["bound_violations"] == 0
    assert result["uncertified_time"] == pytest.approx(1.92, abs=0.021)


def test_a_zone_on_an_obstacle_is_a_violation():
    first = drive(ahead=2000.0)[0]["first_violation"]
    assert (first["kind"], first["depth"]) == ("obstacle", pytest.approx(0.195))


@dataclass
class Counter:
    """Drives at 0.2 m/s until its odometry reads `until` metres."""

    until: float = 0.0
    x: float = 0.0

    def on_odometry(self, odometry):
        self.x = odometry.pose.x

    def step(self, now):
        going = self.x < self.until
        return Command(now, 0.2 * going), ControllerState(now, Reason.DRIVING, ORIGIN, at_rest=not going)


@pytest.mark.parametrize(("allowed", "violations"), [(0.5 / 0.8 + 0.04, 0), (0.5 + 0.04, 4)])
def test_a_stop_is_judged_by_where_the_car_is_and_not_by_its_odometry(allowed, violations):
    car = change_vehicle(CAR, wheels={"scale": 1 / 0.8}, lidar={"beams": 90})
    simulator, audit, controller = Simulator(OPEN, car, ORIGIN, errors=Errors.NONE), Audit(car, 2.0), Counter()
    for now in np.arange(2, 400) / 50:
        seen = [message for message in simulator.advance(now) if isinstance(message, Odometry)][-1]
        controller.on_odometry(seen)
        controller.until = seen.pose.x + 0.5
        command, state = controller.step(now)
        simulator.command(command)
        claim, frame = Claim(rectangle(seen.pose, 0.135, 0.455 + allowed, 0.16)), simulator.frame_of(seen)
        decision = Decision(GovernorState(now, Reason.DRIVING, ORIGIN, certified=True))
        audit.on_tick(Tick(now, simulator, controller, claim, command, state, decision, frame=frame))
    assert frame.x > 0.3 and audit.result()["bound_violations"] == violations


def test_rehearsals_leave_the_run_as_it_was():
    assert drive(0.8)[1] == drive(0.8, rehearsal_period=None)[1]
