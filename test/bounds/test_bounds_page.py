import re
from pathlib import Path

import pytest


def test_the_manuals_example_gives_the_values_in_its_comments():
    page = (Path(__file__).parents[2] / "docs" / "bounds.md").read_text()
    code, names = re.search(r"```python\n(.*?)```", page, re.S)[1], {}
    exec(code, names)
    claims = re.findall(r"^(.*)  # ([\d.]+)$", code, re.M)
    assert len(claims) == 4
    for expression, value in claims:
        assert eval(expression, names) == pytest.approx(float(value), abs=5e-5)
