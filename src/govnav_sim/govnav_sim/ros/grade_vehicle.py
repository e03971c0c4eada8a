"""Writing the vehicle file that every node needs when the simulated car has a grade's sensors. This needs no ROS."""

from __future__ import annotations

import argparse
from pathlib import Path

from govnav.errors import InputError
from govnav.vehicle_file import save_vehicle
from govnav_sim.ros.settings import SimSettings


def main() -> None:
    """Write the file, for sim.launch.py."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("vehicle", "sensors", "out"):
        parser.add_argument(name)
    arguments = parser.parse_args()
    try:
        save_vehicle(SimSettings.parse(vars(arguments)).load_vehicle(), Path(arguments.out))
    except InputError as error:
        parser.exit(2, f"{error}\n")
