"""govnav's ROS 2 nodes: thin shells around the classes in `govnav`."""

import os
import signal

ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
"""The signals that ask a process to stop the car and end."""

# These have to be set before numpy is imported. The maps are large arrays of which little is written, so huge pages
# would be mostly empty. The matrices are tiny, so BLAS threads would only spin.
os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
