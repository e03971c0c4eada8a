"""Reading the text files that people write, and writing files without damaging them."""

from __future__ import annotations

import csv
import difflib
import io
import json
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from govnav.errors import InputError

MAX_YAML_BYTES = 1 << 20

# What editors and word processors put in place of a space or a minus sign.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None})
_UNPRINTABLE = dict.fromkeys(range(0x7F, 0xA0), "\ufffd")
"""YAML refuses these control characters even in a comment."""


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """Return the file's text with Unix line ends. `what` names the kind of file in errors.

    It may be in UTF-8, UTF-16 or UTF-32, as YAML and JSON may. Bytes of another encoding become U+FFFD,
    which is harmless in a comment; callers pass the text they use through `require_decoded`.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the {what} {path}: {describe(error)}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: a {what} may hold at most {max_bytes:,} bytes")
    text = io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), errors="replace").read()
    text = text.translate(_LOOKALIKES).rstrip("\x1a\0")  # Some programs pad a file's end.
    if "\0" in text:
        raise InputError(f"{path}: a {what} must be text, and this file is binary")
    return text


def require_decoded(text: str, where: str) -> str:
    """Return text from `read_text`, unless some of it was in an encoding that the file does not declare."""
    if "\ufffd" in text:
        raise InputError(f"{where}: {text!r} is not UTF-8; save the file as UTF-8")
    return text


def sniff_delimiter(sample: str) -> str:
    """Return what separates the cells in a part of a row. A comma comes late, since it may be a decimal mark."""
    sniffer = csv.Sniffer()
    sniffer.preferred = list(";\t|, ")
    try:
        return sniffer.sniff(sample, "".join(sniffer.preferred)).delimiter
    except csv.Error:  # There is only one cell.
        return ","


class _CoreSchema(SafeConstructor):
    """YAML 1.2 has no dates, and gives `=` no meaning. ruamel.yaml keeps both from YAML 1.1."""


for _kind in ("timestamp", "value"):
    _CoreSchema.add_constructor(f"tag:yaml.org,2002:{_kind}", SafeConstructor.construct_yaml_str)


def read_yaml(path: Path, what: str) -> dict[Any, Any]:
    """Return the keys and values of a YAML 1.2 file. `what` names the kind of file in errors."""
    text = read_text(path, what, MAX_YAML_BYTES)
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _CoreSchema
    try:
        content = reader.load(text.expandtabs(4).translate(_UNPRINTABLE))
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = " ".join(str(error.problem).split())[:120]
        hint = "; indent with spaces, not tabs" if re.search(r"^ *\t", text, re.MULTILINE) else ""
        raise InputError(f"{path}{line}: not valid YAML: {problem}{hint}") from None
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {describe(error)}") from None
    if not isinstance(content, dict):
        found = "is empty" if content is None else "has none"
        raise InputError(f"{path}: a {what} holds 'key: value' lines, and this file {found}")
    return content


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return "; did you mean ...?" if one of the choices is like the word, and otherwise nothing."""
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1, cutoff=0.7)
    return f"; did you mean '{close[0]}'?" if close else ""


def describe(error: BaseException) -> str:
    """Return the cause of an error in one line."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.splitlines()[0]


def write_atomically(path: Path, content: str | bytes, *, durable: bool = False) -> None:
    """Replace the file in one step, so that an interruption leaves either the old content or the new.

    With `durable` that holds through a loss of power too, at the cost of waiting for the disk.
    """
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {describe(error)}") from None
