"""The nodes' parameters on a command line, for `govnav up` and `govnav doctor`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
import yaml

from govnav.errors import InputError
from govnav.files import suggest

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A ROS parameter file, as in config/.")]
Parameters = Annotated[
    list[str] | None,
    typer.Option(
        "--param", "-p", metavar="NAME:=VALUE", help="Set a node parameter, overriding --config. May be repeated."
    ),
]
Namespace = Annotated[str, typer.Option(metavar="NAME", help="The ROS namespace of the nodes and their topics.")]


def check_namespace(namespace: str) -> None:
    """Raise `InputError` unless ROS would take it."""
    if not re.fullmatch(r"/?([A-Za-z_]\w*/?)*", namespace, re.ASCII):
        raise InputError(f"{namespace!r} is not a ROS namespace")


def split(text: str) -> tuple[str, str]:
    """Return the name and the YAML of NAME:=VALUE."""
    match = re.fullmatch(r"(\w+):?=(.*)", text)
    if match is None:
        raise InputError(f"--param takes NAME:=VALUE, not {text!r}")
    return match[1], match[2] or "''"


def read_parameters(config: Path | None, overrides: Mapping[str, str], namespace: str) -> dict[str, Any]:
    """Return the parameters that the nodes get from the file and the overrides. Raises `InputError`."""
    from govnav_ros.parameter_file import resolve
    from govnav_ros.settings import PlannerSettings
    from govnav_sim.ros.settings import SimSettings

    given = {}
    for name, text in overrides.items():
        try:
            given[name] = yaml.safe_load(text)
        except yaml.YAMLError:
            raise InputError(f"parameter {name}: {text!r} is not valid YAML") from None
    values = resolve(config, namespace, given)
    known = {*SimSettings.model_fields, *PlannerSettings.model_fields, "record", "use_sim_time"}
    for name in values.keys() - known:
        raise InputError(f"unknown parameter '{name}'{suggest(name, known)}")
    return values
