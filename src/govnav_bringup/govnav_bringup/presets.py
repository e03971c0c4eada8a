"""Telling a simulated car's vehicle file from a real one's. This module needs neither ROS nor govnav's packages."""

from __future__ import annotations

import importlib.util
from pathlib import Path

import yaml


def describes_simulated_car(vehicle: str) -> bool:
    """Return whether a preset or vehicle file says that its odometry never drifts. False if it cannot be read."""
    spec = importlib.util.find_spec("govnav")
    presets = Path(spec.origin).with_name("vehicles").glob("*.yaml") if spec and spec.origin else ()
    try:
        path = next((path for path in presets if path.stem == vehicle), Path(vehicle).expanduser())
        drift = yaml.safe_load(path.read_bytes())["drift"]
        return drift["distance"] == drift["heading"] == 0
    except (OSError, ValueError, RuntimeError, yaml.YAMLError, KeyError, TypeError):
        return False  # The nodes say what is wrong with it.
