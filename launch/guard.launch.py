"""The guard and its watchdog, between another driver and a real car whose drivers are already running."""

from typing import Any

from govnav_bringup.stack import Launch, argument, common_arguments
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction


def start(context: LaunchContext) -> list[Action]:
    name = context.launch_configurations["name"].strip() or "guard_node"
    launch = Launch(context, real=True, guard=name)
    launch.common |= launch.given("drive_topic", "output")
    guard: dict[str, Any] = launch.place(launch.text("map")) | launch.given("input_topic", "input")
    if launch.text("steer"):
        guard["steer"] = launch.flag("steer")
    if launch.text("command_timeout"):
        (guard["command_timeout"],) = launch.numbers("command_timeout", "SECONDS")
    return [
        launch.restarting("guard_node", guard, name=name),
        launch.restarting("watchdog_node", {}),
        *launch.onlookers({"bound": "lyapunov", "autostart": True}, planner=False),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(use_sim_time="", without=("law", "bound", "route", "laps")),
            argument("input_topic", "", "Where the driver sends its commands. Empty: as in params_file, or drive_raw."),
            argument("input", "", "Their form, which is one of output's. Empty: as in params_file, or as output."),
            argument("drive_topic", "", "Where the car takes its commands. Empty: as in params_file, or drive."),
            argument("output", "", "ackermann, twist, twist_stamped or twist_steering. Empty: as in params_file."),
            argument("steer", "", "false forbids the guard to steer, so that it only brakes."),
            argument("command_timeout", "", "Seconds for which a command lasts. Empty: as in params_file, or 0.5."),
            argument("map", "", "A map_server YAML file, which only stay_on_map uses."),
            argument("name", "", "The name of the guard's node, such as collision_monitor. Empty: guard_node."),
            OpaqueFunction(function=start),
        ]
    )
