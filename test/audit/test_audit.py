"""The audit itself, on a scripted stack whose stopping distance is known."""

from dataclasses import dataclass

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.mapping.grid_map import GridMap
from govnav.messages import Command, ControllerState, Decision, Ellipse, GovernorState, View
from govnav.reasons import Reason
from govnav_sim.audit import Audit
from govnav_sim.noise import Errors
from govnav_sim.simulator import Simulator
from govnav_sim.tick import Tick
from govnav_sim.world import World
from sensing.scenes import CAR, rectangle

ORIGIN = Pose(0, 0, 0)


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
    world = World(GridMap(np.zeros((20, 20), dtype=np.int8), 200.0, Pose(-2000, -2000, 0)))
    simulator, audit = Simulator(world, CAR, ORIGIN, errors=Errors.NONE), Audit(CAR, **options)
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


def test_rehearsals_leave_the_run_as_it_was():
    assert drive(0.8)[1] == drive(0.8, rehearsal_period=None)[1]
