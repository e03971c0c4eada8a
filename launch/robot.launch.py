"""govnav's nodes, for a real car whose drivers are already running."""

from govnav_bringup.stack import Launch, argument, common_arguments
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction


def start(context: LaunchContext) -> list[Action]:
    launch = Launch(context, real=True)
    if launch.text("map") and not launch.text("rviz_frame"):
        # RViz can show the map, and send a first pose, only in the map's own frame.
        context.launch_configurations["rviz_frame"] = "map"
    return launch.stack(prior_map=launch.text("map"))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(use_sim_time=""),
            argument("map", "", "A map_server YAML file to localize on and plan from. Empty: it starts with no map."),
            OpaqueFunction(function=start),
        ]
    )
