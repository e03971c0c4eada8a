"""Fixtures for every test."""

import gc
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_finish():
    gc.freeze()  # Otherwise each full collection goes through all that numba and scipy have imported.


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of outside suites, maps and bags that lies beside some checkouts."""
    if not (SHARED / "data").is_dir():
        pytest.skip(f"needs the outside data in {SHARED}")
    return SHARED
