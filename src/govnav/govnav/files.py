"""Reading the text files that people write, and writing files without damaging them."""

from __future__ import annotations

import codecs
import difflib
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from govnav.errors import InputError

MAX_YAML_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What editors and word processors put in place of a space or a minus sign.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None})


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """Return the file's text with Unix line ends. `what` names the kind of file in errors.

    The encoding is the one that a byte-order mark declares, or else UTF-8. Bytes that are not UTF-8 become U+FFFD,
    which is harmless in a comment; callers pass the text they use through `require_decoded`.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the {what} {path}: {describe(error)}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: a {what} may hold at most {max_bytes:,} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    if "\ufffd" in text:  # some bytes of a code page happen to spell control characters in UTF-8
        text = re.sub("[\x7f-\x9f]", "\ufffd", text)
    if "\0" in text:
        raise InputError(f"{path}: a {what} must be text, and this file is binary")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES)


def require_decoded(text: str, where: str) -> str:
    """Return text from `read_text`, unless some of it was in an encoding that the file does not declare."""
    if "\ufffd" in text:
        raise InputError(f"{where}: {text!r} is not UTF-8; save the file as UTF-8")
    return text


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does (`5e-2` is a number, `010` is ten), and refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, form) for tag, form in resolvers if tag.endswith((":bool", ":null"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver("tag:yaml.org,2002:int", re.compile(r"[-+]?[0-9]{1,18}$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.inf|\.nan)$", re.IGNORECASE),
    list("-+.0123456789"),
)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))
_Loader.add_constructor("tag:yaml.org,2002:float", lambda _, node: float(re.sub(r"\.(?=[iInN])", "", node.value)))


def read_yaml(path: Path, what: str) -> dict[Any, Any]:
    """Return the keys and values of a YAML file. `what` names the kind of file in errors."""
    text = read_text(path, what, MAX_YAML_BYTES)
    try:
        content = yaml.load(text.expandtabs(4), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if re.search(r"^ *\t", text, re.MULTILINE) else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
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
