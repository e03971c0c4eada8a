"""The process that plans, and that brakes the car if the other falls silent."""

from govnav_ros.bound_server import BoundServer
from govnav_ros.planner_node import PlannerNode
from govnav_ros.process import run
from govnav_ros.watchdog_node import WatchdogNode


def main() -> None:
    """Run the nodes, each on a thread of its own, so that the watchdog never waits for a search."""
    run(PlannerNode, BoundServer, WatchdogNode)


if __name__ == "__main__":
    main()
