from setuptools import find_packages, setup

setup(
    name="govnav",
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/govnav"]),
        ("share/govnav", ["package.xml"]),
    ],
    package_data={"govnav": ["py.typed", "vehicles/*.yaml"]},
)
