"""What the localizer says."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from govnav.geometry import Pose
from govnav.perception.drift import EXACT, Error


class Tracking(str, Enum):
    """The localizer's state: a stable name, with a sentence for people."""

    text: str

    def __new__(cls, name: str, text: str = "") -> Tracking:
        tracking = str.__new__(cls, name)
        tracking._value_ = name
        tracking.text = text
        return tracking

    NO_POSE = "no_pose", "the localization is waiting for a first pose on the map"
    SEARCHING = "searching", "the localization has found no place near the given pose where the scans fit the map"
    MATCHED = "matched", "the scans fit the map"
    CORRIDOR = "corridor", "the scans fit the map, but only odometry says how far along the walls the car is"
    ODOMETRY = "odometry", "the scans show too little of the map, so the pose comes from odometry"
    LOST = "lost", "the localization is lost: the scans no longer fit the map"

    @property
    def is_placed(self) -> bool:
        """Whether the pose is fit to drive by."""
        return self in (Tracking.MATCHED, Tracking.CORRIDOR, Tracking.ODOMETRY)


@dataclass(frozen=True)
class Fix:
    """`anchor` is where the map's frame lies in `odom`, and `pose` where the rear axle is on the map.

    Both are None until the car has first been found. Unless it `is_placed`, they go on from the last good match.
    `doubt` estimates their error at the car, and `share` is how much of the last scan fitted the map.
    """

    tracking: Tracking
    anchor: Pose | None = None
    pose: Pose | None = None
    doubt: Error = EXACT
    share: float = 0.0

    @property
    def is_placed(self) -> bool:
        """Whether the pose is fit to drive by."""
        return self.tracking.is_placed
