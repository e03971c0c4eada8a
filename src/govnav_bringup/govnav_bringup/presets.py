"""What a launch file must know of a vehicle. This module needs neither ROS nor govnav's packages."""

from __future__ import annotations

import importlib.util
import math
from pathlib import Path

import yaml

PIXELS = 28
"""The car's width on RViz's screen."""

_FOR_THE_PLANNER = "/Map", "/Path", "/SetGoal", "/SetInitialPose"


def describes_simulated_car(vehicle: str) -> bool:
    """Return whether a preset or vehicle file says that its odometry never drifts. False if it cannot be read."""
    return _read(vehicle, "drift", "distance") == _read(vehicle, "drift", "heading") == 0


def rviz_configuration(template: Path, vehicle: str, namespace: str, *, frame: str = "", planner: bool = True) -> str:
    """Return the configuration with the frames of this namespace, at a scale that suits the vehicle.

    A `frame` replaces the fixed frame. RViz's own option -f would leave its maps waiting for the file's frame.
    Without a `planner`, it has no maps, no route and no tools for poses.
    """
    content, prefix = yaml.safe_load(template.read_text()), f"{namespace.strip('/')}/".lstrip("/")
    options, view = (content["Visualization Manager"][key] for key in ("Global Options", "Views"))
    options["Fixed Frame"] = frame or prefix + options["Fixed Frame"]
    view["Current"]["Target Frame"] = prefix + view["Current"]["Target Frame"]
    if (width := _read(vehicle, "body", "width")) > 0:
        view["Current"]["Scale"] = PIXELS / width
    for key in () if planner else ("Displays", "Tools"):
        parts = content["Visualization Manager"][key]
        parts[:] = [each for each in parts if not each["Class"].endswith(_FOR_THE_PLANNER)]
    return yaml.safe_dump(content, sort_keys=False)


def _read(vehicle: str, section: str, key: str) -> float:
    spec = importlib.util.find_spec("govnav")
    presets = Path(spec.origin).with_name("vehicles").glob("*.yaml") if spec and spec.origin else ()
    try:
        path = next((path for path in presets if path.stem == vehicle), Path(vehicle).expanduser())
        return float(yaml.safe_load(path.read_bytes())[section][key])
    except (OSError, ValueError, RuntimeError, yaml.YAMLError, KeyError, TypeError):
        return math.nan  # The nodes say what is wrong with it.
