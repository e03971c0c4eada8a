"""Between what the guard changed and the fields of `govnav_msgs/Intervention`, as `wire` writes and reads them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from govnav.geometry import Pose
from govnav.limits import describe_limit
from govnav.messages import Change, DriverCommand, GovernorState, Intervention

_NONE = Intervention(DriverCommand(0.0, 0.0, 0.0), 0.0, 0.0)


def write_intervention(state: GovernorState, frame: str = "") -> dict[str, Any]:
    """Return the fields for a state's intervention, whose places are in `frame`. Without one, `change` is empty."""
    made = state.intervention or _NONE
    sec, nanosec = divmod(round(state.stamp * 1e9), 10**9)
    key, text = describe_limit(made.cause)
    return {
        "header": {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame},
        "asked_stamp": made.asked.stamp,
        "asked_speed": made.asked.speed,
        "asked_steering": made.asked.steering,
        "speed": made.speed,
        "steering": made.steering,
        "change": made.change.value if state.intervention else "",
        "cause": made.cause,
        "key": key,
        "text": text,
        "point": made.point or (),
        "crash": made.crash or (),
        "certified": state.certified,
    }


def read_intervention(fields: Mapping[str, Any]) -> Intervention | None:
    """Return the intervention that has these fields, if there was one."""
    if not fields["change"]:
        return None
    point, crash = ([float(each) for each in fields[name]] for name in ("point", "crash"))
    return Intervention(
        DriverCommand(fields["asked_stamp"], fields["asked_speed"], fields["asked_steering"]),
        fields["speed"],
        fields["steering"],
        Change(fields["change"]),
        fields["cause"],
        (point[0], point[1]) if point else None,
        Pose(*crash) if crash else None,
    )
