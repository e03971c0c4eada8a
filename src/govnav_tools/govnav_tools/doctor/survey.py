"""What was seen of a running system. This module needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Finding(NamedTuple):
    """A stable name and a sentence. What is not a `problem` is only worth knowing."""

    name: str
    text: str
    problem: bool = True


class Endpoint(NamedTuple):
    """A publisher or a subscription."""

    node: str
    type: str
    reliable: bool = True
    latched: bool = False


class Sensor(NamedTuple):
    """One that the nodes read: its `section` of the vehicle file, and the `parameter` that names its `topic`."""

    key: str
    topic: str
    type: str
    section: str
    parameter: str
    rate: float | None
    """Hz, if the vehicle file can be read."""


@dataclass
class Topic:
    """`arrivals` and `stamps` (s) are those of the messages that came, on the nodes' clock."""

    name: str
    publishers: list[Endpoint] = field(default_factory=list)
    subscriptions: list[Endpoint] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)
    frame: str = ""
    """The frame that its messages follow."""
    flaw: str = ""
    """Why one of its clouds could not be read."""


@dataclass
class Survey:
    """`topics` has the keys drive, plan and clock, and that of each `Sensor`."""

    nodes: list[str]
    """The names in the namespace, each as often as it runs."""
    parameters: dict[str, dict[str, Any]]
    """Of each of govnav's nodes that told them."""
    topics: dict[str, Topic]
    others: dict[str, str] = field(default_factory=dict)
    """Every published topic's type."""
    parents: dict[str, set[str]] = field(default_factory=dict)
    """Each frame's parents on /tf and /tf_static."""
    complaints: list[Finding] = field(default_factory=list)
    """The nodes' own."""
