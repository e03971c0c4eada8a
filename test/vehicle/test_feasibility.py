"""A vehicle that cannot work is refused by key, and one that is taken can be derived from."""

import math

import pytest

from govnav.errors import InputError
from govnav.planning.rules import derive_rules
from govnav.vehicle.tuning import derive_tuning
from govnav.vehicle_file import SECTIONS, change_vehicle, load_vehicle, save_vehicle

CAR = load_vehicle()
KEYS = [
    (section, key)
    for section in SECTIONS
    for key, value in getattr(CAR, section).model_dump().items()
    if not isinstance(value, bool | str | tuple) and key != "model"
]
EXTREMES = (-1e9, -1.0, 0.0, 1e-300, 1e-5, 1e-3, 0.9, 50.0, 1e4, 1e300, math.inf, math.nan)


@pytest.mark.parametrize(
    ("section", "keys", "named"),
    [
        ("tuning", {"map_resolution": 1e-5}, "tuning.map_resolution"),
        ("lidar", {"range": 0.2}, "lidar.range"),
        ("lidar", {"beams": 4}, "lidar.beams"),
        ("wheels", {"delay": 0.1}, "odometry.scan_matching"),
        ("lidar", {"yaw": 1.5, "field_of_view": 1.0}, "lidar.yaw"),
    ],
)
def test_what_could_never_set_off_is_refused(section, keys, named):
    with pytest.raises(InputError, match=named):
        change_vehicle(CAR, **{section: keys})


@pytest.mark.parametrize(("section", "key"), KEYS)
def test_every_extreme_is_refused_or_gives_finite_sizes(section, key):
    for value in EXTREMES:
        try:
            vehicle = change_vehicle(CAR, **{section: {key: value}})
        except InputError as error:
            assert any(f"{name}." in str(error) for name in SECTIONS), error
        else:
            tuning, rules = derive_tuning(vehicle), derive_rules(vehicle)
            assert min(tuning.max_curvature) > 0 and math.isfinite(tuning.clearance + rules.radius), value


def test_endless_patience_and_other_lidars_are_saved(tmp_path):
    vehicle = change_vehicle(CAR, goal={"patience": math.inf}).model_copy(update={"other_lidars": (CAR.lidar,)})
    save_vehicle(vehicle, tmp_path / "car.yaml")
    assert load_vehicle(tmp_path / "car.yaml") == vehicle
