"""govnav's own messages, straight between its dataclasses and their serialized form (CDR).

rclpy fills each field of a message through two Python properties. At every tick that costs a node as much as its step.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, get_type_hints

import numpy as np

from govnav.geometry import Array, Pose
from govnav.leg import Leg
from govnav.messages import ControllerState, Ellipse, GovernorState, Matching, Odometry, Reference, View
from govnav.reasons import Reason
from govnav_msgs import msg
from govnav_ros.intervention import read_intervention, write_intervention

T = TypeVar("T")
Fields = dict[str, Any]

LITTLE_ENDIAN = b"\x00\x01\x00\x00"
"""How a serialized message begins. What follows is aligned from there on."""
MESSAGES: dict[type, Any] = {
    ControllerState: msg.ControllerState,
    GovernorState: msg.GovernorState,
    Leg: msg.Leg,
    Odometry: msg.Odometry,
    Reference: msg.Reference,
    View: msg.SafeZone,
}
"""Each message has its dataclass's fields, and may have more."""

_CODES = {"boolean": "?", "int8": "b", "int32": "i", "uint32": "I", "int64": "q", "double": "d"}
_SCALAR, _FIXED, _TEXT, _DOUBLES, _NESTED = range(5)
_COLUMNS = {(ControllerState, "commands"): 5, (Reference, "commands"): 4, (Leg, "nodes"): 4, (View, "stop"): 6}
_NO_LEG = {"direction": 0, "spacing": 0.0, "start": 0.0, "end": 0.0, "nodes": ()}


class _Field(NamedTuple):
    """A field begins with `head`, at a multiple of `alignment` bytes. That is all of it, or its length."""

    name: str
    form: int
    alignment: int
    head: struct.Struct
    nested: Any = None


def serialize(value: Any, **more: Any) -> bytes:
    """Return a dataclass of `MESSAGES` as its message, which may have `more` fields."""
    kind = View if isinstance(value, View) else type(value)
    if isinstance(value, View):
        more["corners"] = value.zone.shape[1]
    elif isinstance(value, Reference):
        more["columns"] = value.feedback.shape[1]
    elif isinstance(value, Odometry) and value.drift is None:
        more["drift"] = math.nan, math.nan
    elif isinstance(value, GovernorState):
        more["intervention"] = write_intervention(value)
    return _serialize(MESSAGES[kind], _fields_of(kind, value) | more)


def serialize_intervention(state: GovernorState, frame: str) -> bytes:
    """Return a state's intervention as a message of its own. `frame` is the odometry's."""
    return _serialize(msg.Intervention, write_intervention(state, frame))


def deserialize(kind: type[T], data: bytes) -> tuple[T, Fields]:
    """Return the dataclass in a message, and the message's further fields."""
    values, _ = _read(data, len(LITTLE_ENDIAN), MESSAGES[kind], "<" if data[1] & 1 else ">")
    if kind is View:
        values["zone"] = values["zone"].reshape(-1, max(values.pop("corners"), 1), 2)
    elif kind is Reference:
        columns = values.pop("columns")
        values["feedback"] = values["feedback"].reshape(-1 if columns else 0, columns)
    elif kind is Odometry and math.isnan(values["drift"][0]):
        values["drift"] = ()
    elif kind is GovernorState:
        values["intervention"] = read_intervention(values["intervention"])
    more = {name: values.pop(name) for name in _further(kind) if name in values}  # type: ignore[arg-type]
    return _build(kind, values), more


def _serialize(message: Any, values: Fields) -> bytes:
    data = bytearray(LITTLE_ENDIAN)
    _write(data, message, values)
    return bytes(data + bytes(-len(data) % 4))


@cache
def _layout(message: Any, order: str) -> list[_Field]:
    layout, length = [], struct.Struct(order + "I")
    for name, text in message.get_fields_and_field_types().items():
        if match := re.fullmatch(rf"({'|'.join(_CODES)})(?:\[(\d+)\])?", text):
            code, count = _CODES[match[1]], match[2] or ""
            head = struct.Struct(order + count + code)
            layout.append(_Field(name, _FIXED if count else _SCALAR, struct.calcsize(order + code), head))
        elif form := {"string": _TEXT, "sequence<double>": _DOUBLES}.get(text):
            layout.append(_Field(name, form, length.size, length))
        else:
            package, kind = text.split("/")
            layout.append(_Field(name, _NESTED, 1, length, getattr(import_module(f"{package}.msg"), kind)))
    return layout


def _write(data: bytearray, message: Any, values: Mapping[str, Any]) -> None:
    for name, form, alignment, head, nested in _layout(message, "<"):
        value = values[name]
        if padding := (4 - len(data)) % alignment:
            data += bytes(padding)
        if form == _SCALAR:
            data += head.pack(value)
        elif form == _FIXED:
            data += head.pack(*value)
        elif form == _TEXT:
            data += head.pack(len(text := value.encode()) + 1) + text + b"\0"
        elif form == _DOUBLES:
            data += head.pack(len(numbers := np.asarray(value, "<f8").tobytes()) // 8)
            data += bytes((4 - len(data)) % 8) + numbers if numbers else b""
        else:
            _write(data, nested, value)


def _read(data: bytes, at: int, message: Any, order: str) -> tuple[Fields, int]:
    values: Fields = {}
    for name, form, alignment, head, nested in _layout(message, order):
        if form == _NESTED:
            values[name], at = _read(data, at, nested, order)
            continue
        at += (4 - at) % alignment
        found, at = head.unpack_from(data, at), at + head.size
        if form == _SCALAR:
            values[name] = found[0]
        elif form == _FIXED:
            values[name] = found
        elif form == _TEXT:
            values[name], at = data[at : at + max(found[0] - 1, 0)].decode(), at + found[0]
        else:
            at += (4 - at) % 8 if found[0] else 0
            values[name], at = np.frombuffer(data, order + "f8", found[0], at).astype(np.float64), at + 8 * found[0]
    return values, at


def _fields_of(kind: type, value: Any) -> Fields:
    values = {name: getattr(value, name) for name in _names(kind)}
    for name, write, _ in _codecs(kind):
        values[name] = write(values[name])
    return values


def _build(kind: type[T], values: Fields) -> T:
    for name, _, read in _codecs(kind):  # type: ignore[arg-type]
        values[name] = read(values[name])
    return kind(**values)


@cache
def _names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


@cache
def _further(kind: type) -> list[str]:
    return [name for name in MESSAGES[kind].get_fields_and_field_types() if name not in _names(kind)]


@cache
def _codecs(kind: type) -> list[tuple[str, Callable[[Any], Any], Callable[[Any], Any]]]:
    """Return the name of each field that is not in its message as it is, and how it is written and read."""
    by_type: dict[Any, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
        Reason: (lambda reason: reason.value, Reason),
        Reason | None: (lambda reason: reason.value if reason else "", lambda name: Reason(name) if name else None),
        Matching: (lambda matching: matching.value, Matching),
        float | None: (lambda value: math.nan if value is None else value, lambda x: None if math.isnan(x) else x),
        Pose: (tuple, Pose._make),
        tuple[float, float] | None: (lambda point: point or (), lambda values: tuple(map(float, values)) or None),
        Leg | None: (
            lambda leg: _NO_LEG if leg is None else _fields_of(Leg, leg),
            lambda values: _build(Leg, values) if len(values["nodes"]) else None,
        ),
        Ellipse: (
            lambda ellipse: (*ellipse.centre, ellipse.along, ellipse.across),
            lambda values: Ellipse(Pose(*values[:3]), *values[3:]),
        ),
    }

    def shaped(name: str) -> Callable[[Array], Array]:
        return lambda values: values.reshape(-1, _COLUMNS[kind, name])

    hints = get_type_hints(kind)
    return [
        (name, np.asarray, shaped(name)) if (kind, name) in _COLUMNS else (name, *by_type[hints[name]])
        for name in _names(kind)
        if (kind, name) in _COLUMNS or hints[name] in by_type
    ]
