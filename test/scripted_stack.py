"""A stack that drives blindly along the x axis, with which the simulator's own judgement can be tested."""

from dataclasses import dataclass, field

import numpy as np

from govnav.geometry import Pose
from govnav.messages import Command, ControllerState, Decision, GovernorState, Plan, Reference
from govnav.planning import Goal, Phase, Status
from govnav.reasons import Reason
from govnav_sim.loop import Stack


def ignore(self, *arguments):
    pass


@dataclass
class ScriptedPlanner:
    """Plans once, to `short_by` metres before the goal, and declares `verdict` when the car is there."""

    short_by: float = 0.0
    verdict: Status = field(default_factory=lambda: Status(Phase.REACHED))
    status: Status = field(default_factory=lambda: Status(Phase.ACTIVE, "driving"))
    prior: object = None
    stepped_at: list = field(default_factory=list)

    on_odometry = on_scan = ignore

    def set_prior(self, grid):
        self.prior = grid

    def set_goal(self, goal):
        self.goal = goal

    def follow(self, route):
        self.goal = Goal(*route.points[-1])

    def snapshot(self):
        return self.prior

    def on_governor(self, state):
        if state.reason is Reason.ARRIVED:
            self.status = self.verdict

    def step(self, now):
        self.stepped_at.append(now)
        return Plan(1, np.array([[self.goal.x - self.short_by, self.goal.y, 0.0]])) if now == 0 else None


class ScriptedGovernor:
    systems = ()
    end = planned_at = None
    stopped = False

    on_odometry = on_scan = view = ignore

    def on_plan(self, plan):
        self.end = plan.poses[-1, 0]

    def on_controller(self, state):
        self.state = state

    def movers(self):
        return np.zeros((0, 5))

    def set_emergency_stop(self, on):
        self.stopped = on

    def step(self, now):
        pose = self.state.pose
        if self.end is None:
            return Decision(GovernorState(now, Reason.NO_PLAN, pose))
        self.planned_at = now if self.planned_at is None else self.planned_at
        reason = Reason.ARRIVED if abs(self.end - pose.x) < 0.03 else Reason.DRIVING
        reference = Reference(now, brake=self.stopped or reason is Reason.ARRIVED, point=(self.end, 0.0))
        return Decision(GovernorState(now, reason, pose), reference)


class ScriptedController:
    reference = Reference(0.0, brake=True)
    pose = Pose(0.0, 0.0, 0.0)

    def on_odometry(self, odometry):
        self.pose = odometry.pose

    def on_reference(self, reference):
        self.reference = reference

    def step(self, now):
        speed = 0.0 if self.reference.brake else float(np.clip(2 * (self.reference.point[0] - self.pose.x), -1, 1))
        return Command(now, speed, -np.sign(speed) * self.pose.yaw), ControllerState(now, Reason.DRIVING, self.pose)


def scripted_stack(options=None, **planner):
    return Stack(ScriptedPlanner(**planner), ScriptedGovernor(), ScriptedController())
