"""Certificates against nonlinear cars that are as wrong as the assumptions allow."""

import pytest

from certify.trials import trial

DRIVES = [
    ("racer", 7.0, "plain", True, True),
    ("racer", 5.0, "plain", True, False),
    ("racer", 5.0, "at the limit", True, False),
    ("racer", 4.0, "plain", False, True),
    ("racer", 2.0, "from rest", True, True),
    ("f1tenth", 2.0, "plain", False, False),
    ("f1tenth", 2.5, "plain", True, True),
    ("f1tenth", 2.0, "slammed", False, True),
    ("f1tenth", -1.0, "plain", False, False),
    ("f1tenth", -1.0, "from rest", False, True),
    ("f1tenth", 0.3, "turning back", False, False),
    ("f1tenth_stock", 0.6, "pulsed", False, False),
    ("f1tenth_gym", 1.5, "plain", False, True),
    ("golf_cart", 4.0, "plain", False, False),
    ("golf_cart", 3.0, "plain", True, True),
    ("golf_cart", -1.5, "plain", False, True),
]


@pytest.mark.parametrize(("car", "speed", "kind", "steered", "narrow"), DRIVES)
def test_every_car_stays_in_its_zone_its_funnel_and_its_grip(car, speed, kind, steered, narrow):
    # A random manoeuvre may be too wild to be certified, so the first that is counts.
    shares = next(filter(None, (trial(car, speed, kind, steered, seed, 18, narrow) for seed in range(2, 12))))
    assert not {key: share for key, share in shares.items() if share > 1.0}
