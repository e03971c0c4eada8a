"""Fresh copies of the checkout, and shells that know nothing of this one's environment."""

import os
import shutil
import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
_OURS = ("PYTHON", "AMENT", "COLCON", "CMAKE_PREFIX", "ROS_", "_ROS_", "VIRTUAL_ENV", "LD_LIBRARY_PATH", "PYTEST")


def copy_checkout(folder):
    """Copy the files that git tracks, or would."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(CHECKOUT / name, folder / name)
    return folder


def shell(script, folder, **variables):
    """Run lines of bash, which must all succeed, and return what they print."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_OURS)}
    environment["PATH"] = ":".join(part for part in os.environ["PATH"].split(":") if not part.startswith(str(CHECKOUT)))
    environment |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOG_DIR": str(folder / "log")}
    environment |= {name: str(value) for name, value in variables.items()}
    command = ["bash", "-eo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    text = done.stdout.decode(errors="replace")
    assert done.returncode == 0, text[-6000:]
    return text
