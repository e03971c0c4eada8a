"""govnav's nodes, and the vehicle as a car in Gazebo Harmonic."""

import os
import shlex
from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from govnav_bringup.stack import Launch, argument, common_arguments, execute, share, temporary_folder
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

PROFILES = "FASTRTPS_DEFAULT_PROFILES_FILE"


def write_files(launch: Launch, folder: Path) -> tuple[Path, Path]:
    """Return the car's model and the world, written into `folder`. The nodes get the file that is true of that car."""
    vehicle, world = launch.vehicle, Path(launch.text("world")).expanduser().resolve()
    launch.common["vehicle"] = true = str(folder / "vehicle.yaml")
    files = "--out", folder / "car.sdf", "--vehicle-out", true, "--bridge-out", folder / "bridge.yaml"
    execute("govnav_tools", "govnav", "model", "--vehicle", vehicle, *files)
    if launch.text("map"):
        world = folder / "world.sdf"
        execute("govnav_tools", "govnav", "world", launch.text("map"), "--vehicle", vehicle, "--out", world)
    elif not world.is_file():
        raise ValueError(f"there is no world at {world}")
    return folder / "car.sdf", world


def start(context: LaunchContext) -> list[Action]:
    launch = Launch(context)
    x, y, yaw = launch.numbers("start", "X Y YAW")
    if launch.flag("known_map") and not Path(launch.text("map")).expanduser().is_file():
        raise ValueError("known_map needs map to be a YAML file")
    display = [] if launch.flag("gui") else ["-s", "--headless-rendering"]
    try:
        gazebo = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    except PackageNotFoundError:
        raise ValueError("ros_gz for Gazebo Harmonic is not installed: see docs/install.md") from None

    car, world = write_files(launch, folder := temporary_folder(context))
    bridge = folder / "bridge.yaml"
    is_set_up = PROFILES in os.environ or "PointCloud2" not in bridge.read_text()
    room = {} if is_set_up else {PROFILES: str(share("config", "large_clouds.xml"))}
    # gz_args passes through a shell.
    options = {"gz_args": shlex.join(["-r", *display, str(world)]), "on_exit_shutdown": "true"}
    # Humble's `create` reads no parameters.
    spawn = [f"-file={car}", "-name=car", f"-x={x}", f"-y={y}", f"-Y={yaw}"]
    return [
        IncludeLaunchDescription(PythonLaunchDescriptionSource(str(gazebo)), launch_arguments=options.items()),
        launch.node("ros_gz_sim", "create", {}, arguments=spawn),
        launch.node("ros_gz_bridge", "parameter_bridge", {"config_file": str(bridge)}, additional_env=room),
        launch.restarting("gazebo_adapter", {}),
        # Gazebo's odometry is the true pose in the world, whose frame is the map's.
        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            arguments=["--frame-id", "map", "--child-frame-id", "odom"],
        ),
        *launch.stack(prior_map=launch.text("map") if launch.flag("known_map") else ""),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(use_sim_time="true"),
            argument("world", str(share("worlds", "clutter.sdf")), "An SDF world that has the Sensors system."),
            argument("map", "", "A map_server YAML file or a shipped map's name, to turn into the world instead."),
            argument("known_map", "false", "true to give the planner the map beforehand."),
            argument("start", "0 0 0", "'X Y YAW' of the rear axle in the world."),
            argument("gui", "true", "false to run Gazebo without a display."),
            OpaqueFunction(function=start),
        ]
    )
