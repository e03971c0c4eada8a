"""Text and YAML as editors save them, and atomic writes."""

import math
import os

import pytest

from govnav.errors import InputError
from govnav.files import read_yaml, write_atomically

TEXT = "# Größe\nsize:\n  cell: 5e-2\nname: car\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", [TEXT, *(TEXT.replace(*pair) for pair in [("\n", "\r\n"), ("  ", "\t")])])
def test_encodings_line_ends_and_tabs(tmp_path, encoding, text):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_yaml(tmp_path / "a", "file") == {"size": {"cell": 0.05}, "name": "car"}


@pytest.mark.parametrize(
    ("text", "value"),
    [("010", 10), ("1E3", 1000.0), ("-.5", -0.5), ("\u22121", -1), ("-.inf", -math.inf), ("1:30", "1:30")],
)
def test_numbers(tmp_path, text, value):
    (tmp_path / "a").write_text(f"key: {text}", "utf-8")
    assert read_yaml(tmp_path / "a", "file") == {"key": value}


@pytest.mark.parametrize("text", ["2024-03-01", "2024-13-45", "2024-03-01 25:61:00", "="])
def test_what_only_yaml_1_1_gives_a_meaning_stays_text(tmp_path, text):
    (tmp_path / "a").write_text(f"key: {text}", "utf-8")
    assert read_yaml(tmp_path / "a", "file") == {"key": text}


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"- 1", "key: value"), (b"a: 1\na: 2", "line 2.*duplicate"),
     (b"a:\n  b: 1\n\tc: 2", "not tabs"),
     (b"\x89PNG\0\1", "binary"), (b"#" * 2**21, "at most"), (b"a: " + b"[" * 700, "not valid YAML"),
     (b"a: !!python/name:os.getcwd", "not valid YAML"), (b"a: \x01", "not valid YAML"),
     (b"a: !!bool x", "not valid YAML"), (b"a: !!str [1]", "not valid YAML"), (b"{[[1]]: 2}", "not valid YAML")],
    ids=lambda value: str(value[:12]),
)  # fmt: skip
def test_bad_files_give_one_line(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause) as error:
        read_yaml(tmp_path / "a", "file")
    assert "\n" not in str(error.value)


def test_a_comment_in_a_code_page_is_harmless(tmp_path):
    (tmp_path / "a").write_bytes("# 白い車、ﾂ橋\nkey: 1".encode("cp932"))
    assert read_yaml(tmp_path / "a", "file") == {"key": 1}


def test_a_full_disk_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "a", "new", durable=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
