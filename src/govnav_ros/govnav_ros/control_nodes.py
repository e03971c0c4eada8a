"""The process that drives the car: the odometer, the governor and the controller."""

from govnav_ros.ackermann_fl_controller import ControllerNode
from govnav_ros.governor_node import GovernorNode
from govnav_ros.odometry_node import OdometryNode
from govnav_ros.process import run


def main() -> None:
    """Run the nodes, each on a thread of its own, so that a slow step of the governor delays neither of the others."""
    run(GovernorNode, OdometryNode, ControllerNode)


if __name__ == "__main__":
    main()
