"""Installing on what the Python of Ubuntu 22.04 and 24.04 holds. `make test-install` runs this file.

Ubuntu's own packages are not used. Its Python is rebuilt from conda-forge and PyPI, ROS is Jazzy's wheels in a folder
like /opt/ros, and apt-get only notes what it is asked for.
"""

import json
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from install.copies import CHECKOUT, copy_checkout, shell


class Release(NamedTuple):
    python: str
    glibc: int
    packages: str


RELEASES = {
    "humble": Release(
        "3.10",
        35,
        "pip==22.0.2 setuptools==59.6.0 packaging==21.3 numpy==1.21.5 scipy==1.8.0 matplotlib==3.5.1 coverage==6.2 "
        "transforms3d==0.3.1 lark==1.1.1 empy==3.3.4 catkin_pkg pyyaml",
    ),
    "jazzy": Release(  # Ubuntu has matplotlib 3.6.3, of which there is no wheel for this Python.
        "3.12",
        39,
        "pip==24.0 setuptools==68.1.2 packaging==24.0 numpy==1.26.4 scipy==1.11.4 matplotlib==3.7.3 coverage==7.4.4 "
        "transforms3d==0.4.1 lark==1.1.9 empy==3.3.4 catkin_pkg pyyaml",
    ),
}
NODES = "odometry_node planner_node governor_node bound_server ackermann_fl_controller gazebo_adapter"


class System(NamedTuple):
    distribution: str
    python: Path
    folder: Path


@pytest.fixture(scope="module", params=RELEASES)
def system(request, tmp_path_factory):
    assert shutil.which("micromamba"), "needs micromamba, to get each release's Python from conda-forge"
    release, folder = RELEASES[request.param], tmp_path_factory.mktemp(request.param)
    shell(
        f"""
        micromamba create -y -q --prefix "$PWD/usr" --override-channels -c conda-forge python={release.python} pip
        usr/bin/python -m pip install --quiet {release.packages}
        # A new venv gets the release's pip, as on Ubuntu.
        bundled=usr/lib/python{release.python}/ensurepip
        rm $bundled/_bundled/pip-*.whl
        usr/bin/python -m pip download --quiet --dest $bundled/_bundled {release.packages.split()[0]}
        sed -i 's/^_PIP_VERSION = .*/_PIP_VERSION = "{release.packages.split()[0][5:]}"/' $bundled/__init__.py
        """,
        folder,
    )
    return System(request.param, folder / "usr/bin/python", folder)


def install_ros(system):
    """Return the folder that stands for /opt/ros. It holds only ROS's own packages."""
    prefix, version = system.folder / "ros" / system.distribution, RELEASES[system.distribution].python
    pip = f"{system.python} -m pip install --quiet"
    shell(f"{pip} --ignore-installed --prefix {prefix} -r {CHECKOUT}/scripts/wheels-jazzy.txt", system.folder)
    shell(
        f"""find {prefix}/share -name '*Export.cmake' -exec sed -i -E 's#"/opt/python/cp3[^"]*"#""#g' {{}} +""", prefix
    )
    site = prefix / f"lib/python{version}/site-packages"
    pythons_own = "numpy setuptools packaging lark em yaml pyyaml catkin_pkg pyparsing pkg_resources"
    for name in pythons_own.split():
        for path in {*site.glob(name), *site.glob(f"{name}[-.]*"), *site.glob(f"{name}py-*")}:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    libraries = ":".join(map(str, [prefix / "lib", *site.glob("ros_*.libs")]))
    (prefix / "setup.bash").write_text(
        f"export ROS_DISTRO={system.distribution} AMENT_PREFIX_PATH={prefix} CMAKE_PREFIX_PATH={prefix}\n"
        f"export PYTHONPATH={site} LD_LIBRARY_PATH={libraries}\n"
    )
    return prefix.parent


def test_the_documented_install_drives(system, tmp_path):
    checkout, tools = copy_checkout(tmp_path / "govnav"), tmp_path / "bin"
    tools.mkdir()
    for name, line in (("apt-get", f'echo "$@" >>{tmp_path}/apt'), ("sudo", 'exec "$@"')):
        (tools / name).write_text(f"#!/bin/sh\n{line}\n")
        (tools / name).chmod(0o755)
    places = {"PYTHON": system.python, "ROS_ROOT_FOLDER": install_ros(system), "GOVNAV_WHEELS": system.distribution}
    assert "compiling" in shell(f"PATH={tools}:$PATH scripts/install", checkout, **places)
    asked = (tmp_path / "apt").read_text().split()
    assert {f"ros-{system.distribution}-{name}" for name in ("nav2-msgs", "bond", "rviz2")} <= {*asked}
    assert any("ros-gz" in name for name in asked) == (system.distribution != "humble")

    kernels = {*checkout.rglob("*.nbc")}
    script = f"""
    . scripts/activate
    for node in {NODES}; do python -c "import govnav_ros.$node"; done
    govnav sim --out out/sim
    govnav up --sim -p use_sim_time:=true --out out/up
    """
    shell(script, checkout, ROS_DOMAIN_ID=19)
    assert {*checkout.rglob("*.nbc")} == kernels, "a first drive had to compile"
    assert json.loads((checkout / "out/up/result.json").read_text())["outcome"] == "reached"
    shell(". scripts/activate; govnav paper --samples 4 --out out/paper", checkout)
    shell("docker/entrypoint python -c 'import rclpy, govnav_msgs.msg'", checkout)


def test_a_plain_pip_install_on_top_of_the_releases_packages(system, tmp_path):
    script = f"""
    {system.python} -m venv --system-site-packages venv && . venv/bin/activate
    pip install --quiet {copy_checkout(tmp_path / "govnav")}
    govnav sim --out sim
    govnav paper --samples 4 --out paper
    """
    shell(script, tmp_path)
    assert json.loads((tmp_path / "sim/result.json").read_text())["outcome"] == "reached"


@pytest.mark.parametrize("distribution", RELEASES)
def test_every_dependency_has_a_wheel_for_aarch64(distribution, tmp_path):
    release = RELEASES[distribution]
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, release.glibc + 1))]
    options = " ".join(f"--platform {tag}_aarch64" for tag in tags) + f" --python-version {release.python}"
    shell(
        f"{sys.executable} -m pip install --quiet --dry-run --ignore-installed --report report.json --target none "
        f"--only-binary :all: {options} {copy_checkout(tmp_path / 'govnav')} 'numpy<2'",
        tmp_path,
    )
    files = {
        each["metadata"]["name"]: each["download_info"]["url"]
        for each in json.loads((tmp_path / "report.json").read_text())["install"]
    }
    assert all("aarch64" in files[name] for name in ("numba", "llvmlite", "scipy", "osqp", "clarabel", "cvxpy"))
