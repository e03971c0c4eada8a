"""Goals, their status and bad input, with a scripted governor."""

import math
from dataclasses import replace

import numpy as np
import pytest

from govnav.geometry import Pose
from govnav.messages import GovernorState, Odometry, Scan
from govnav.planning import Failure, Goal, Phase, Planner, PlanningError
from govnav.reasons import Reason
from planning.rooms import CAR, ORIGIN, assert_drivable, room


class Bench:
    """A car that stands wherever it is put, in open space, and a governor that takes every plan unless told not to."""

    def __init__(self):
        self.planner, self.now, self.plans = Planner(CAR), 0.0, []
        self.state, self.takes = GovernorState(0.0, Reason.NO_PLAN, ORIGIN), True

    def put(self, **state):
        self.state = replace(self.state, **state)

    def run(self, seconds):
        for _ in range(round(seconds / 0.1)):
            self.now += 0.1
            self.planner.on_odometry(Odometry(self.now, self.state.pose, self.state.speed))
            self.planner.on_scan(Scan(self.now, -2.0, 0.1, 0.0, 0.0, 3.0, np.full(41, np.inf), ORIGIN))
            self.planner.on_governor(replace(self.state, stamp=self.now))
            if (plan := self.planner.step(self.now)) is not None:
                self.plans.append(plan)
                reason = Reason.STEERING if len(plan.poses) else Reason.NO_PLAN
                self.put(**{"plan_id": plan.id, "reason": reason} if self.takes else {"rejected_id": plan.id})
        return self.planner.status


@pytest.mark.parametrize(
    ("request_", "failure", "cause"),
    [
        (Goal(math.nan, 0), Failure.INVALID_GOAL, "not finite"),
        (Goal(1, 0, math.inf), Failure.INVALID_GOAL, "not finite"),
        (Goal(1, 0, via=((0, math.nan),)), Failure.INVALID_GOAL, "not finite"),
        (Goal(1, 0, via=((0, 1),) * 1001), Failure.INVALID_GOAL, "limit"),
        (Goal(3000, 0), Failure.TOO_FAR, "3,000 m"),
        (Goal(1, 0, via=((0, 1e300),)), Failure.TOO_FAR, "limit"),
        (np.zeros((0, 3)), Failure.INVALID_PATH, "empty"),
        (np.zeros(3), Failure.INVALID_PATH, "shape"),
        (np.zeros((200_001, 2)), Failure.INVALID_PATH, "limit"),
        (np.array([[0, 0], [math.nan, 1]]), Failure.INVALID_PATH, "row 2"),
        (np.array([[0, 0], [4000, 0]] * 2), Failure.TOO_FAR, "12,000 m long"),
        (np.array([[5000, 0], [5001, 0]]), Failure.TOO_FAR, "from the car"),
        (np.array([[0, 0], [3, 0], [3, 0.2], [0, 0.2]]), Failure.INVALID_PATH, "sharply"),
    ],
)
def test_what_cannot_be_driven_is_refused_at_once_by_name(request_, failure, cause):
    bench = Bench()
    (bench.planner.set_goal if isinstance(request_, Goal) else bench.planner.follow)(request_)
    status = bench.run(0.2)
    assert (status.phase, status.failure) == (Phase.FAILED, failure) and cause in status.text and not bench.plans


def test_a_bad_goal_stops_the_car_and_a_good_one_is_taken_after_it():
    bench = Bench()
    for goal in (Goal(3, 0), Goal(math.nan, 0), Goal(4, 0)):
        bench.planner.set_goal(goal)
        status = bench.run(0.3)
    assert [len(plan.poses) > 0 for plan in bench.plans] == [True, False, True]
    assert status.distance_remaining == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    ("pose", "at_rest", "reached"),
    [
        (Pose(2.9, 0.0, 0.1), True, True),
        (Pose(3.0, 0.0, 0.0), False, False),
        (Pose(2.854, 0.0, 0.0), True, False),
        (Pose(3.0, 0.0, 0.147), True, False),
    ],
)
def test_the_goal_is_reached_only_at_rest_and_with_room_for_the_odometrys_error(pose, at_rest, reached):
    bench = Bench()
    bench.put(pose=Pose(2.7, 0.0, 0.0))
    bench.planner.set_goal(Goal(3, 0, 0))
    bench.run(0.2)
    bench.put(pose=pose, reason=Reason.ARRIVED, at_rest=at_rest)
    assert (bench.run(0.2).phase is Phase.REACHED) == reached
    assert (sum(len(plan.poses) > 0 for plan in bench.plans) == 2) == (at_rest and not reached)


def test_a_plan_for_an_earlier_goal_is_stopped_before_arrival_is_declared():
    bench = Bench()
    bench.planner.set_goal(Goal(3, 0))
    bench.run(0.1)
    bench.planner.set_goal(Goal(0, 0))
    assert bench.run(0.2).phase is Phase.ACTIVE and not len(bench.plans[-1].poses)
    assert bench.run(1).phase is Phase.REACHED


@pytest.mark.parametrize("takes", [True, False])
def test_it_never_waits_for_ever_on_a_governor_that_goes_nowhere(takes):
    bench = Bench()
    bench.takes = takes
    bench.planner.set_goal(Goal(3, 0))
    status = bench.run(150)
    assert status.phase is Phase.FAILED and status.failure in (Failure.NO_PROGRESS, Failure.NO_PATH)


def test_a_fault_is_waited_out_and_a_lost_plan_is_sent_again():
    bench = Bench()
    bench.planner.set_goal(Goal(3, 0))
    bench.run(0.2)
    bench.put(reason=Reason.EMERGENCY_STOP, plan_id=0)
    status = bench.run(30)
    assert (status.phase, status.text, len(bench.plans)) == (Phase.ACTIVE, Reason.EMERGENCY_STOP.text, 1)
    bench.put(reason=Reason.NO_PLAN)
    bench.now = 1.0
    bench.run(0.5)
    assert len(bench.plans) == 2 and bench.plans[1].id > bench.plans[0].id


@pytest.mark.parametrize("localized", [True, False])
def test_an_odometry_reset_drops_the_map_and_the_goal_unless_localization_moves_it(localized):
    bench = Bench()
    bench.put(pose=Pose(50.0, 0.0, 0.0))
    bench.planner.set_goal(Goal(53, 0))
    bench.run(0.3)
    bench.put(pose=ORIGIN)
    bench.run(0.3)
    saved = bench.planner.snapshot()
    assert not len(bench.plans[-1].poses) and saved.origin.x + saved.cells.shape[1] * saved.resolution < 4
    if localized:
        bench.planner.move_goal(Pose(-50.0, 0.0, 0.0))
    status = bench.run(3)
    assert status.failure is (None if localized else Failure.ODOMETRY_RESET)
    assert not localized or bench.plans[-1].poses[-1, :2] == pytest.approx([3, 0], abs=0.1)


def test_compute_path_gives_the_whole_way_or_names_what_is_wrong():
    planner = Planner(CAR)
    planner.set_prior(room((-2, -2, 45, 2), (3, -1, 5, 1), (42, -2, 42.1, 2)))
    poses = planner.compute_path(ORIGIN, Goal(40, 0, 1.0))
    assert_drivable(poses)
    assert poses[-1] == pytest.approx([40, 0, 1.0], abs=0.08) and planner.status.phase is Phase.IDLE
    assert planner.compute_path(ORIGIN, Goal(0, 0)).tolist() == [[0, 0, 0]]
    for start, goal, failure in [
        (None, Goal(1, 0), Failure.INVALID_GOAL),
        (ORIGIN, Goal(4, 0), Failure.GOAL_OCCUPIED),
        (ORIGIN, Goal(2.8, 0, 0), Failure.GOAL_OCCUPIED),
        (Pose(4.0, 0.0, 0.0), Goal(0, 0), Failure.START_OCCUPIED),
        (Pose(2.8, 0.0, 0.0), Goal(0, 0), Failure.START_OCCUPIED),
        (ORIGIN, Goal(44, 0), Failure.NO_PATH),
        (ORIGIN, Goal(0, 2000), Failure.TOO_FAR),
    ]:
        with pytest.raises(PlanningError) as caught:
            planner.compute_path(start, goal)
        assert caught.value.failure is failure


def test_a_map_or_a_goal_that_localization_throws_far_away_costs_no_memory():
    bench = Bench()
    bench.planner.set_prior(room((-2, -2, 2, 2)))
    bench.planner.set_anchor(Pose(5e5, 5e6, 0.0))
    bench.planner.set_goal(Goal(3, 0))
    assert bench.run(0.3).phase is Phase.ACTIVE and len(bench.plans[-1].poses)
    bench.planner.move_goal(Pose(5e5, 5e6, 0.0))
    assert bench.run(1).failure is Failure.TOO_FAR
