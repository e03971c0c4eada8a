from setuptools import find_packages, setup

setup(
    name="govnav_ros",
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/govnav_ros"]),
        ("share/govnav_ros", ["package.xml"]),
    ],
    entry_points={
        "console_scripts": [
            "ackermann_fl_controller = govnav_ros.entry:ackermann_fl_controller",
            "bound_server = govnav_ros.entry:bound_server",
            "check_parameters = govnav_ros.parameter_file:main",
            "control_nodes = govnav_ros.entry:control_nodes",
            "gazebo_adapter = govnav_ros.entry:gazebo_adapter",
            "governor_node = govnav_ros.entry:governor_node",
            "guard_node = govnav_ros.entry:guard_node",
            "odometry_node = govnav_ros.entry:odometry_node",
            "planner_node = govnav_ros.entry:planner_node",
            "planning_nodes = govnav_ros.entry:planning_nodes",
            "watchdog_node = govnav_ros.entry:watchdog_node",
        ]
    },
)
