"""govnav's ROS 2 nodes: thin shells around the classes in `govnav`."""

import os

# The matrices here are tiny, so BLAS threads would only spin. This has to be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
