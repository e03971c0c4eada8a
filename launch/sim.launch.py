"""govnav's nodes, and govnav's own simulator as the car."""

from typing import Any

from govnav_bringup.stack import Launch, argument, common_arguments, execute, temporary_folder
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction, Shutdown
from launch.events.process import ProcessExited


def finish(event: ProcessExited, context: LaunchContext) -> Action | None:
    """End the launch with the simulator, and fail if it did."""
    if context.is_shutdown:
        return None
    if event.returncode:
        raise RuntimeError(f"the simulator ended with status {event.returncode}: its last line, above, says why")
    return Shutdown(reason="the car has reached its goal")


def start(context: LaunchContext) -> list[Action]:
    launch = Launch(context)
    simulator: dict[str, Any] = launch.given("out", "plant", "sensors", "localization", "route", "laps")
    if launch.text("sensors"):
        graded = temporary_folder(context) / "vehicle.yaml"
        execute("govnav_sim", "grade_vehicle", launch.vehicle, launch.text("sensors"), graded)
        launch.common["vehicle"] = str(graded)
    if launch.text("map"):
        simulator["world"] = launch.text("map")
    if launch.text("start"):
        simulator["start"] = launch.numbers("start", "X Y YAW")
    if launch.text("goal"):
        simulator["goal"] = launch.numbers("goal", "X Y [YAW]")
    if launch.text("known_map"):
        simulator["known_map"] = launch.flag("known_map")
    if launch.text("seed"):
        simulator["seed"] = int(launch.numbers("seed", "N")[0])
    return [*launch.stack(), launch.node("govnav_sim", "sim_node", simulator, on_exit=finish)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(use_sim_time=""),
            argument("map", "", "The world: a map_server YAML file or a shipped map's name. Empty: the demo's."),
            argument("known_map", "", "true to give the planner the map beforehand."),
            argument("localization", "", "exact, or own to leave map -> odom to govnav, on the true map."),
            argument("start", "", "'X Y YAW' of the rear axle on the map. Empty: a shipped map's own start."),
            argument("goal", "", "'X Y [YAW]' to drive to, after which the launch ends. Empty: wait for goals."),
            argument("out", "", "A folder for the trajectory, the result and the report."),
            argument("plant", "", "kinematic, or dynamic for tyre slip."),
            argument("sensors", "", "A grade of sensors, such as vesc, in place of the vehicle's own."),
            argument("seed", "", "Of the simulated errors."),
            OpaqueFunction(function=start),
        ]
    )
