from setuptools import find_packages, setup

setup(
    name="govnav_tools",
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/govnav_tools"]),
        ("share/govnav_tools", ["package.xml"]),
    ],
    entry_points={"console_scripts": ["govnav = govnav_tools.cli:main"]},
)
