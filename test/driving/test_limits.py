"""What the governor names as holding the car back must be so: changing that key makes the car faster there."""

from collections import Counter
from pathlib import Path

import pytest

from driving.drives import CAR, Drive, curve, room
from govnav.limits import Limit
from govnav.vehicle_file import change_vehicle

STRAIGHT, CIRCLE = curve((0, 0), (9, 0)), curve((0, 0.9), (6, 0.9))
FIELD = room(size=4)


def cruise(plan, world, **sections):
    """Return the commonest limit, its key and the mean speed, once the car has got going."""
    drive = Drive(world, change_vehicle(CAR, **sections), errors="none").unaudited().plan(plan)
    drive.run(1.8)
    states = [tick.decision.state for tick in drive.ticks[55:]]
    return *Counter((each.limited_by, each.limit_key) for each in states).most_common(1)[0][0], abs(
        drive.speeds[55:].mean()
    )


@pytest.mark.parametrize(
    ("name", "plan", "world", "tight", "loose"),
    [
        ("bend", CIRCLE, None, 1.0, 2.0),
        ("acceleration", STRAIGHT, None, 0.5, 1.0),
        ("reverse", curve((0, 0), (3, 0), direction=-1), None, 0.4, 0.8),
        ("dark_range", STRAIGHT, FIELD, 0.6, 1.2),
        ("beam_spacing", STRAIGHT, None, 0.003, 0.006),
        ("people", STRAIGHT, room((-4, 1.1, 20, 6)), 2.0, 0.5),
    ],
)
def test_the_key_that_is_named_makes_the_car_faster(name, plan, world, tight, loose):
    section, key = Limit(name).key.split(".")
    sections = {"lidar": {"x": 0.1, "field_of_view": 6.28}} if name == "reverse" else {}
    named, named_key, speed = cruise(plan, world, **sections, **{section: {key: tight}})
    assert (named, named_key) == (name, f"{section}.{key}")
    assert cruise(plan, world, **sections, **{section: {key: loose}})[2] > 1.15 * speed


def test_each_part_of_a_drive_has_its_limit():
    drive = Drive(errors="none").unaudited().plan(curve((0, 0), (5, 0)))
    named = [drive.run(0.4).limited_by, drive.run(0.7).limited_by]
    drive.governor.set_speed_limit(1.0)
    named += [drive.run(0.8).limited_by, drive.run(3, lambda state: state.pose.x > 4.93).limited_by]
    named.append(drive.finish().limited_by)
    drive.governor.set_emergency_stop(True)
    assert [*named, drive.tick().limited_by] == ["acceleration", "", "speed_limit", "stop_ahead", "", "emergency_stop"]


def test_a_narrow_gap_is_named():
    assert cruise(STRAIGHT, room((0.8, 0.225, 9, 1), (0.8, -1, 9, -0.225)))[0] == "narrow_gap"


def test_every_limit_is_documented_with_its_key():
    text = (Path(__file__).parents[2] / "docs/troubleshooting.md").read_text()
    assert [limit for limit in Limit if f"| `{limit.value}` | `{limit.key}` |" not in text] == []
