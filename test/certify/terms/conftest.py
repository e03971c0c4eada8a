"""These tests call kernels with types of their own, so they run only uncompiled."""

import numba
import pytest


def pytest_runtest_setup():
    if not numba.config.DISABLE_JIT:
        pytest.skip("`make test-terms` runs these, with NUMBA_DISABLE_JIT=1")
