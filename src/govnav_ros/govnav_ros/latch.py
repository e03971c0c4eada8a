"""Orders that hold until they are lifted, whatever restarts: the emergency stop and the speed limit."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote

from nav2_msgs.msg import SpeedLimit
from std_msgs.msg import Bool

from govnav.errors import InputError
from govnav.files import describe, write_atomically
from govnav_ros.inbox import any_qos
from govnav_ros.node import StackNode

_DISK = ThreadPoolExecutor(1)
"""A tick never waits for the disk. The process does, before it ends."""


def kept_file(node: StackNode[Any], folder: str, name: str) -> Path:
    """Return the file that keeps something through restarts, for a ROS name in the node's domain."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "govnav" / folder / str(node.context.get_domain_id()) / quote(name.lstrip("/"), "")


class Latch:
    """The speed (m/s) that a topic's last message allows. A file keeps it for the nodes that start later.

    `allowed` gives the speed for a message, or None to ignore it. Raises `InputError` if the file cannot be written.
    """

    def __init__(self, node: StackNode[Any], kind: type, topic: str, allowed: Callable[[Any], float | None]) -> None:
        self._inboxes, self._allowed, self._log = any_qos(node, kind, topic, 10), allowed, node.get_logger()
        topic = self._inboxes[0].subscription.topic_name
        self._path = kept_file(node, "latched", topic)
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            cause = "" if os.access(self._path.parent, os.W_OK) else "Permission denied"
        except OSError as error:
            cause = describe(error)
        if cause:
            raise InputError(f"cannot keep {topic} through restarts in {self._path.parent}: {cause}; set ROS_HOME")
        self._speed, self._newest = _DISK.submit(self._load).result()
        if self._speed < math.inf:
            what = f"limits the car to {self._speed:g} m/s" if self._speed else "holds the car"
            self._log.warning(f"an earlier message on {topic} still {what}, until another lifts it")

    def read(self) -> float:
        """Take the waiting messages, and return the speed that is allowed.

        A transient-local publisher repeats its last message to every node that starts, however many others have come
        since. So such a message may lower the speed, but raises it only if it is the newest that is known.
        """
        last_words = {}
        for inbox in self._inboxes:
            for message, published in inbox.with_times():
                if (speed := self._allowed(message)) is None:
                    continue
                if not inbox.is_latched or published >= self._newest or speed <= self._speed:
                    last_words[inbox] = speed
                self._newest = max(self._newest, published)
        if last_words:
            self._speed = min(last_words.values())
            _DISK.submit(self._save)
        return self._speed

    def _load(self) -> tuple[float, float]:
        """Return the speed in the file, and when it was published (s). A file that is damaged holds the car."""
        try:
            speed, published = map(float, self._path.read_text().split())
        except FileNotFoundError:
            return math.inf, 0.0
        except (OSError, ValueError):
            return 0.0, 0.0
        return (speed, published) if speed >= 0 and math.isfinite(published) else (0.0, 0.0)

    def _save(self) -> None:
        speed, published = self._speed, self._newest
        if self._load()[0] == speed:
            return
        try:
            write_atomically(self._path, f"{speed!r} {published!r}\n")
            # Only now, since the disk may be slow, and a node that is killed meanwhile must leave the new file.
            with open(self._path, "rb") as file:
                os.fsync(file.fileno())
        except (InputError, OSError) as error:
            self._log.error(
                f"the stop or limit cannot be saved, so a restart would lose it: {describe(error)}",
                throttle_duration_sec=10.0,
            )


class EmergencyStop(Latch):
    """`emergency_stop`. The governor and the controller each obey it."""

    def __init__(self, node: StackNode[Any]) -> None:
        super().__init__(node, Bool, "emergency_stop", lambda message: 0.0 if message.data else math.inf)

    def is_on(self) -> bool:
        """Take the waiting messages, and return whether the car must stand."""
        return self.read() < math.inf


def speed_limit(node: StackNode[Any], top_speed: float) -> Latch:
    """Return the latch of `speed_limit`."""

    def allowed(limit: SpeedLimit) -> float | None:
        speed = limit.speed_limit * (top_speed / 100 if limit.percentage else 1)
        if speed >= 0:
            return speed or math.inf
        node.get_logger().warning(f"the invalid speed limit {limit.speed_limit} is ignored", throttle_duration_sec=1.0)
        return None

    return Latch(node, SpeedLimit, "speed_limit", allowed)
