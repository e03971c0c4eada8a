import re
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    ("heading", "source"),
    [
        ("Common arguments", "src/govnav_bringup/govnav_bringup/stack.py"),
        *((f"{name}.launch.py", f"launch/{name}.launch.py") for name in ("robot", "guard", "sim", "gazebo")),
    ],
)
def test_the_docs_list_every_launch_argument(heading, source):
    section = (CHECKOUT / "docs" / "launch.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    declared = re.findall(r'\bargument\(\s*"(\w+)"', (CHECKOUT / source).read_text())
    assert re.findall(r"^\| `(\w+)`", section, re.MULTILINE) == declared != []
