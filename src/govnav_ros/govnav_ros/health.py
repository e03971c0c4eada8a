"""A node's state of health, in its log and on /diagnostics."""

from __future__ import annotations

import time
from functools import lru_cache
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from govnav.limits import describe_limit
from govnav.reasons import Reason

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

PUBLISH_PERIOD = 1.0
"""s between reports while nothing changes."""
REMINDER_PERIOD = 10.0
"""s after which a problem that lasts is logged again."""
QUIET_PERIOD = 2.0
"""s in which a condition that comes and goes is not logged twice."""


class Condition(NamedTuple):
    """A diagnostic level, a stable name, and a sentence for people."""

    level: bytes
    name: str
    text: str

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, reason: Reason, detail: str = "") -> Condition:
        """Return the condition for one of the stack's reasons."""
        level = WARN if reason.is_refusal or reason is Reason.TAKEN_OVER else ERROR if reason.is_fault else OK
        return cls(level, reason.value, reason.text + detail)

    @classmethod
    @lru_cache(maxsize=64)
    def of_limit(cls, name: str) -> Condition:
        """Return the condition for what holds the car below its top speed, as the governor's state names it."""
        key, text = describe_limit(name)
        return cls(OK, name or "unlimited", f"{text} ({key})" if key else text or "nothing holds the car back")


class Health:
    """One condition for each subject. A new problem is published at once, and everything once a second."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._name = f"{node.get_namespace().rstrip('/')}/{node.get_name()}"
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 20)
        self._conditions: dict[str, Condition] = {}
        self._logged: dict[tuple[str, str], float] = {}
        self._flashes: dict[str, float] = {}
        self._said_once: set[str] = set()
        self._published = 0.0

    def report(self, subject: str, condition: Condition, *, narrate: bool = False) -> None:
        """Record how things stand. Problems and their ends are logged, and with `narrate` every change is."""
        before, self._conditions[subject] = self._conditions.get(subject), condition
        if before is not None and before.name == condition.name:
            return
        urgent = condition.level != OK or (before is not None and before.level != OK)
        if urgent or narrate:
            self._log(subject, condition, QUIET_PERIOD)
        if urgent:
            self._publish()

    def flash(self, subject: str, condition: Condition) -> None:
        """Report an event, which unlike a state passes by itself."""
        self.report(subject, condition)
        self._flashes[subject] = time.monotonic()

    def flash_surprise(self, surprise: Reason | None) -> None:
        """Report a `ControllerState.surprise`. A takeover has a name of its own."""
        if surprise is not None and surprise is not Reason.TAKEN_OVER:
            text = f"{surprise.text}; the difference is small, so the car only slows down"
            self.flash("response", Condition(WARN, "surprise", text))

    def note(self, subject: str, condition: Condition) -> None:
        """Report a state that needs no action, so the log is not reminded of it."""
        self._said_once.add(subject)
        self.report(subject, condition)

    def clear(self) -> None:
        """Forget every subject."""
        self._conditions.clear()
        self._flashes.clear()

    def remind(self) -> None:
        """Publish and log what is due. Call this a few times a second."""
        if time.monotonic() - self._published >= 0.9 * PUBLISH_PERIOD:
            for subject in [name for name, when in self._flashes.items() if time.monotonic() - when > QUIET_PERIOD]:
                del self._flashes[subject]
                self._conditions[subject] = Condition(OK, "passed", f"{self._conditions[subject].name} has passed")
            self._publish()
            for subject, condition in self._conditions.items():
                if condition.level != OK and subject not in self._said_once:
                    self._log(subject, condition, REMINDER_PERIOD)

    def _log(self, subject: str, condition: Condition, unless_within: float) -> None:
        now, key = time.monotonic(), (subject, condition.name)
        if key in self._logged and now - self._logged[key] < unless_within:
            return
        self._logged[key] = now
        # rclpy ties a severity to each line of code that logs.
        if condition.level == OK:
            self._node.get_logger().info(f"{condition.name}: {condition.text}")
        else:
            self._node.get_logger().warning(f"{condition.name}: {condition.text}")

    def _publish(self) -> None:
        self._published = time.monotonic()
        report = DiagnosticArray()
        report.header.stamp = self._node.get_clock().now().to_msg()
        report.status = [
            DiagnosticStatus(
                level=level,
                name=f"{self._name}: {subject}",
                message=name,
                hardware_id="govnav",
                values=[KeyValue(key="detail", value=text)],
            )
            for subject, (level, name, text) in self._conditions.items()
        ]
        self._publisher.publish(report)
