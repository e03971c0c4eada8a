"""The five nodes, for a real car whose drivers are already running."""

from govnav_bringup.presets import describes_simulated_car
from govnav_bringup.stack import Launch, argument, common_arguments
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch.logging import get_logger


def start(context: LaunchContext) -> list[Action]:
    launch = Launch(context, real=True)
    if describes_simulated_car(vehicle := launch.vehicle):
        get_logger("govnav").warning(
            f"the vehicle '{vehicle}' is a simulated car, whose odometry never drifts. On a real car its certificates "
            "are false: make a vehicle file with `govnav calibrate`, and pass it as vehicle:=FILE"
        )
    return launch.stack(prior_map=launch.text("map"))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(use_sim_time=""),
            argument("map", "", "A map_server YAML file that the planner starts from. Empty: it starts with no map."),
            OpaqueFunction(function=start),
        ]
    )
