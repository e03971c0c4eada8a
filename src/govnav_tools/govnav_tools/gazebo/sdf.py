"""Building SDF documents."""

from __future__ import annotations

from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

VERSION = "1.7"


def add(parent: Element, tag: str, name: str | None = None, /, **children: object) -> Element:
    """Append and return an element. Each keyword is a child: a dict nests, and a tuple is a list of numbers."""
    element = SubElement(parent, tag, {} if name is None else {"name": name})
    for key, value in children.items():
        if isinstance(value, dict):
            add(element, key, **value)
        else:
            SubElement(element, key).text = _text(value)
    return element


def add_system(parent: Element, system: str, **settings: object) -> None:
    """Append the plugin for one of Gazebo's systems, named like `JointController`."""
    words = "".join(f"-{letter.lower()}" if letter.isupper() else letter for letter in system)
    add(parent, "plugin", f"gz::sim::systems::{system}", **settings).set("filename", f"gz-sim{words}-system")


def material(red: float, green: float, blue: float) -> dict[str, object]:
    """Return the children of a plain material."""
    return {"ambient": (red, green, blue, 1), "diffuse": (red, green, blue, 1)}


def document() -> Element:
    """Return an empty document."""
    return Element("sdf", version=VERSION)


def to_text(root: Element) -> str:
    """Return the document as the text of a file."""
    ElementTree.indent(root)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)
