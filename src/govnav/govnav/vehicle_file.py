"""Reading vehicle files and the presets."""

from __future__ import annotations

from pathlib import Path

import yaml

from govnav.vehicle import Vehicle

PRESETS = Path(__file__).parent / "vehicles"


def load_vehicle(name_or_file: str | Path = "f1tenth") -> Vehicle:
    """Return the preset of this name, or the vehicle in this file."""
    preset = PRESETS / f"{name_or_file}.yaml"
    return Vehicle.model_validate(yaml.safe_load((preset if preset.exists() else Path(name_or_file)).read_text()))
