"""Latitude and longitude, placed on the map by robot_localization's `fromLL`."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from govnav.errors import InputError
from govnav.geometry import Array
from govnav_ros.frames import FrameError

if TYPE_CHECKING:
    from rclpy.node import Node

try:
    from robot_localization.srv import FromLL
except ImportError:
    FromLL = None

BATCH = 8
"""Requests that are asked at once. A service keeps only the last ten."""
RETRY = 1.0
"""s after which they are asked again."""
PATIENCE = 4.0
"""s without a usable answer after which that is reported. DDS may take a second or two to find the service."""
PROBE = 1e-4
"""Degrees of latitude between a probe and the first place: 11 m."""


class Geolocator:
    """The client of `fromLL`. The node runs without robot_localization, until it is given such a goal."""

    def __init__(self, node: Node) -> None:
        self._client = FromLL and node.create_client(FromLL, "fromLL")

    def convert(self, places: Array) -> Conversion:
        """Begin to place rows of (latitude, longitude, altitude) that `check_places` accepts. Raises `InputError`."""
        if self._client is None:
            raise InputError("latitude and longitude need the package robot_localization, which is not installed")
        return Conversion(self._client, places)


class Conversion:
    """Asks for places, and never waits.

    Until it has a datum, `navsat_transform_node` answers every request with zeros, which would send the car to the
    map's origin. So a probe beside the first place is asked too, and the two cannot both be at the origin.
    """

    def __init__(self, client: Any, places: Array) -> None:
        self._client = client
        probe = places[0] - (math.copysign(PROBE, places[0, 0]), 0.0, 0.0)
        self._places: list[list[float]] = np.nan_to_num(np.vstack([probe, places]), posinf=0.0, neginf=0.0).tolist()
        self._points: list[tuple[float, float]] = []
        self._asked: list[Any] = []
        self._asked_at, self._due = -math.inf, math.inf
        self._missing = "an answer"

    @property
    def is_done(self) -> bool:
        """Whether every place has its point."""
        return len(self._points) == len(self._places)

    def poll(self) -> Array | None:
        """Return the rows of (x, y) once all have come. Raises `FrameError` while that is overdue, and goes on."""
        now = time.monotonic()
        self._due = min(self._due, now + PATIENCE)
        if self._asked and all(future.done() for future in self._asked):
            self._take([future.result().map_point for future in self._asked], now)
        if self.is_done:
            return np.array(self._points[1:])
        if now - self._asked_at > RETRY:
            self._ask(now)
        if now > self._due:
            name = self._client.srv_name
            raise FrameError("gps_unavailable", f"waiting for {self._missing} from robot_localization's {name}")
        return None

    def _take(self, answers: list[Any], now: float) -> None:
        points, self._asked = [(each.x, each.y) for each in answers], []
        if np.isfinite(points).all() and (self._points or np.any(points[:2])):
            self._points += points
            self._asked_at, self._due, self._missing = -math.inf, now + PATIENCE, "an answer"
        else:
            self._missing = "a datum, which takes a first fix,"

    def _ask(self, now: float) -> None:
        for future in self._asked:
            self._client.remove_pending_request(future)
        self._asked = []
        if self._client.service_is_ready():
            self._asked_at = now
            for place in self._places[len(self._points) :][:BATCH]:
                request = FromLL.Request()
                request.ll_point.latitude, request.ll_point.longitude, request.ll_point.altitude = place
                self._asked.append(self._client.call_async(request))
