"""From a goal and scans to paths that a car can drive."""

from govnav.planning.goal import Failure, Goal, Phase, PlanningError, Status
from govnav.planning.planner import Planner
from govnav.planning.route import Route

__all__ = ["Failure", "Goal", "Phase", "Planner", "PlanningError", "Route", "Status"]
