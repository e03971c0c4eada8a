"""The five nodes, for a real car whose drivers are already running."""

from govnav_bringup.stack import Launch, argument, common_arguments
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction


def start(context: LaunchContext) -> list[Action]:
    launch = Launch(context, real=True)
    return launch.stack(prior_map=launch.text("map"))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(use_sim_time=""),
            argument("map", "", "A map_server YAML file that the planner starts from. Empty: it starts with no map."),
            OpaqueFunction(function=start),
        ]
    )
