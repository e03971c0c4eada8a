"""The `cartesian` law: the paper's feedback linearization in world coordinates, and its reference governor."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from govnav.cartesian.controller import CartesianController
    from govnav.cartesian.governor import CartesianGovernor
    from govnav.cartesian.planner import CartesianPlanner
    from govnav.cartesian.reference_governor import Assessment, ReferenceGovernor

__all__ = ["Assessment", "CartesianController", "CartesianGovernor", "CartesianPlanner", "ReferenceGovernor"]

_MODULES = {
    "Assessment": "reference_governor",
    "CartesianController": "controller",
    "CartesianGovernor": "governor",
    "CartesianPlanner": "planner",
    "ReferenceGovernor": "reference_governor",
}


def __getattr__(name: str) -> Any:
    """Import a class on first use, since each node is a process that needs only one of them."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
