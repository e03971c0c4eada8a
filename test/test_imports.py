"""The direction of imports, as pyproject.toml states it."""

import subprocess
import sys
from pathlib import Path

# In a process of its own, since the linter switches off every logger that exists.
LINT = "from importlinter.cli import lint_imports_command as lint; lint()"


def test_the_import_contracts_are_kept():
    config = Path(__file__).parents[1] / "pyproject.toml"
    result = subprocess.run(
        [sys.executable, "-c", LINT, "--config", config, "--no-cache"], capture_output=True, text=True
    )
    assert result.returncode == 0 and " 0 broken" in result.stdout, result.stdout
