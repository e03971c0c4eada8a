"""The whole stack meets obstacles that appear and walk, at full speed and with every error at its edge."""

import numpy as np
import pytest

from closed_loop.floors import floor
from govnav.geometry import Pose
from govnav.planning import Goal, Phase
from govnav.reasons import Reason
from govnav.vehicle_file import load_vehicle
from govnav_sim.case import Case, Outcome
from govnav_sim.loop import Loop, build_stack, load_world, simulate
from govnav_sim.noise import Errors
from govnav_sim.obstacles import Obstacle
from govnav_sim.options import BoundKind, Options
from govnav_sim.shipped import maps_folder
from govnav_sim.simulator import Simulator

CAR = load_vehicle()
OPTIONS = Options(errors=Errors.EDGE, rehearsal_period=None)

# From top speed: a scan's wait, two ticks, the delay, full braking, and the motor's lag in the last of it.
REACTION = 1 / CAR.lidar.rate + 2 / CAR.timing.rate + CAR.timing.delay + CAR.timing.delay_error
STOPPING = 2.0 * REACTION + 2.0**2 / (2 * CAR.drive.braking) + CAR.drive.braking * CAR.drive.lag**2 / 2


class Log(list):
    """Rows of (time, speed, obstacles present, certified, reason)."""

    def on_tick(self, tick):
        state, simulator = tick.decision.state, tick.simulator
        self.append((tick.now, simulator.state.speed, len(simulator.discs()), state.certified, state.reason))


def cross_hall(obstacle):
    case = Case("hall", maps_folder() / "hall.yaml", Pose(3.0, 13.0, 0.0), Goal(9.0, 13.0), 40, obstacles=(obstacle,))
    return simulate(case, OPTIONS, observers=[log := Log()]), log


def appears(gap):
    """Return an obstacle that appears this far (m) ahead of the nose."""
    return Obstacle(6.5, 13.0, 0.2, near=gap + 0.2 + CAR.body.front)


def assert_certificate_given_up_at_once(log):
    appeared, speed = next(row[:2] for row in log if row[2])
    assert speed > 1.9
    after = [row for row in log if row[0] > appeared + 1 / CAR.lidar.rate + 1 / CAR.timing.rate]
    braking = [row for row in after if row[0] < appeared + 0.3]
    assert braking and all(not certified and reason is Reason.INTRUSION for *_, certified, reason in braking)


def test_it_stops_if_it_can_then_goes_round():
    run, log = cross_hall(appears(STOPPING + 0.08))
    assert run.passed, run.text
    assert_certificate_given_up_at_once(log)
    assert run.result["uncertified_time"] > 0.3


def test_it_brakes_and_claims_nothing_if_it_cannot_stop():
    run, log = cross_hall(appears(0.75 * STOPPING))
    assert run.outcome is Outcome.COLLISION and run.result["contact_speed"] < 1.5
    assert_certificate_given_up_at_once(log)


@pytest.mark.parametrize(
    "walker",
    [Obstacle(6.5, 12.0, to_y=16.0, near=2.9), Obstacle(10.0, 13.0, to_x=7.0, speed=0.7)],
    ids=["crosses the path", "crosses the goal and hides it"],
)
def test_it_gets_past_a_walker(walker):
    run, _ = cross_hall(walker)
    assert run.passed, run.text


def test_it_waits_while_the_only_way_is_blocked():
    blockage = Obstacle(8.5, 4.5, 0.7, near=3.0, lasts=4.0)
    case = Case(
        "passage", maps_folder() / "rooms.yaml", Pose(5.0, 4.5, 0.0), Goal(11.0, 4.5), 60, obstacles=(blockage,)
    )
    run = simulate(case, OPTIONS)
    assert run.passed, run.text
    t, x = run.trajectory.T[:2]
    assert t[np.argmax(x > 8.5)] > blockage.lasts


def test_a_car_that_something_has_brushed_past_gets_going_again(tmp_path):
    """It leaves beside the rear wheel, where the lidar cannot see that the place is empty again."""
    passer = Obstacle(5.0, 2.385, after=2.0, to_x=1.6, speed=2.0, lasts=1.7)
    options = Options(CAR, bound=BoundKind.LYAPUNOV)
    simulator = Simulator(load_world(floor(tmp_path, (7, 4))), CAR, Pose(1.0, 2.0, 0.0), obstacles=[passer])
    loop = Loop(simulator, stack := build_stack(options), options)
    stack.planner.set_goal(Goal(2.5, 2.0))
    while simulator.state.t < 4:
        loop.tick()
    stack.planner.set_goal(Goal(5.0, 2.0))
    while simulator.state.t < 15 and stack.planner.status.phase is Phase.ACTIVE:
        loop.tick()
    assert stack.planner.status.phase is Phase.REACHED and not simulator.contact
