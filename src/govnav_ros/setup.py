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
            "ackermann_fl_controller = govnav_ros.ackermann_fl_controller:main",
            "bound_server = govnav_ros.bound_server:main",
            "gazebo_adapter = govnav_ros.gazebo_adapter:main",
            "governor_node = govnav_ros.governor_node:main",
            "planner_node = govnav_ros.planner_node:main",
        ]
    },
)
