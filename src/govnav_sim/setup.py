from setuptools import find_packages, setup

setup(
    name="govnav_sim",
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/govnav_sim"]),
        ("share/govnav_sim", ["package.xml"]),
    ],
    package_data={"": ["*.css", "*.html", "*.js", "*.pgm", "*.png", "*.yaml", "maps/*"]},
    entry_points={
        "console_scripts": [
            "grade_vehicle = govnav_sim.ros.grade_vehicle:main",
            "recorder_node = govnav_sim.ros.entry:recorder_node",
            "sim_node = govnav_sim.ros.entry:sim_node",
        ]
    },
)
