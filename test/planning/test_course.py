"""Where a new path joins the one in force, after plans that the governor has turned down."""

import math
from dataclasses import replace

import numpy as np

from govnav.geometry import Pose
from govnav.leg import Leg
from govnav.messages import GovernorState
from govnav.planning.course import MAX_REJECTIONS, Course
from govnav.planning.dispatch import Dispatcher
from govnav.reasons import Reason
from planning.rooms import CAR

STRAIGHT = Leg(1, 0.05, 0.0, 5.0, np.outer(np.linspace(0, 5, 101), [1.0, 0, 0, 0]))
MOVING = GovernorState(0.0, Reason.DRIVING, Pose(0, 0, 0), speed=1.0, at_rest=False, ahead=STRAIGHT, g=1.0)


def test_each_rejection_puts_the_join_further_on_until_the_path_in_force_is_kept():
    dispatcher = Dispatcher()
    course = Course(CAR, dispatcher)

    def reach():
        join = course.join(MOVING, early=not course.rejections)
        return math.inf if join is None else join.start.x

    dispatcher.send(0.0, STRAIGHT.nodes[:, :3])
    reaches = [reach()]
    for _ in range(MAX_REJECTIONS + 1):
        course.pending = object()
        course.update(0.0, replace(MOVING, rejected_id=dispatcher.plan.id), progress=None, refusals=None)
        reaches.append(reach())
    assert reaches[0] < MOVING.g < reaches[1] < reaches[2] < reaches[-1] == math.inf
    course.keep()
    assert reach() == reaches[0]
