"""Measurements of govnav against its peers and its own targets. Run each as `python -m benchmarks.NAME`."""

import os

# Every figure is for one core.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
