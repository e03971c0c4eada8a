"""The keys of a file, checked by a pydantic model, with the first fault in plain words."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from govnav.errors import InputError
from govnav.files import suggest

_Model = TypeVar("_Model", bound=BaseModel)

_UNKNOWN = ("extra_forbidden", "invalid_key")
_DEMANDS = {"model_type": "must hold 'key: value' pairs", "tuple_type": "must be a list"}
_DECIMALS = "; write decimals with a point"


def check_keys(model: type[_Model], content: Mapping[Any, Any], path: Path) -> _Model:
    """Return the content as the model, or raise `InputError`. A field's `description` says what it must be."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A misspelt key is both unknown and missing, and the first is the cause.
        fault = min(error.errors(), key=lambda each: each["type"] not in _UNKNOWN)
    owner: Any = model
    where, value = [str(path)], content
    for key in fault["loc"]:
        if isinstance(value, list):
            where, value = [*where, f"entry {int(key) + 1}"], value[int(key)]
            continue
        place, field = ", ".join(where), owner.model_fields.get(str(key))
        if field is None:
            hint = suggest(key, owner.model_fields) or f"; the keys here are {', '.join(owner.model_fields)}"
            raise InputError(f"{place}: unknown key '{key}'{_DECIMALS if isinstance(key, int) else hint}")
        if key not in value:
            typed = next((f"unknown key '{each}'{hint}" for each in value if (hint := suggest(each, [str(key)]))), "")
            raise InputError(f"{place}: {typed or f'the key {key!r} is missing'}")
        value, choices = value[key], get_args(field.annotation)
        if field.description:
            hint = suggest(value, [each for each in choices if isinstance(each, str)])
            hint = _DECIMALS if isinstance(value, str) and "," in value else hint
            raise InputError(f"{place}: {key} must be {field.description}, not {reprlib.repr(value)}{hint}")
        where, owner = [*where, str(key)], (choices or [field.annotation])[0]
    demand = _DEMANDS.get(fault["type"], fault["msg"].removeprefix("Value error, ").replace("Tuple should", "may"))
    raise InputError(f"{', '.join(where)}: {demand.removesuffix(' after validation')}")
