#!/usr/bin/env bash
# Finds or fetches Gazebo Harmonic, builds the relay against it, and runs drive.py with these arguments.
set -euo pipefail
cd "$(dirname "$0")/../.."

fail() { echo "test-gazebo: $*" >&2; exit 2; }

fetched=${GAZEBO_FOLDER:-${XDG_CACHE_HOME:-$HOME/.cache}/govnav/gazebo}
if gz sim --versions 2>/dev/null | grep -q '^8\.'; then
    export GAZEBO_COMMAND=gz
elif command -v micromamba >/dev/null; then
    if [[ ! -x $fetched/bin/gz ]]; then
        echo "test-gazebo: installing Gazebo Harmonic (3 GB) into $fetched"
        micromamba create --yes --quiet --prefix "$fetched" --override-channels --channel conda-forge gz-sim8
    fi
    printf -v GAZEBO_COMMAND 'micromamba run --prefix %q gz' "$fetched"
    export GAZEBO_COMMAND CMAKE_PREFIX_PATH=$fetched PKG_CONFIG_PATH=$fetched/lib/pkgconfig
else
    fail "needs Gazebo Harmonic (gz sim 8), or micromamba to get it with, and found neither"
fi
[[ -n $(find /usr/share/glvnd/egl_vendor.d -name '*.json' 2>/dev/null) ]] ||
    fail "the lidar needs EGL: apt install libegl1 libegl-mesa0 libgl1-mesa-dri libglx-mesa0"

mkdir -p log
{ cmake -S test/gazebo/relay -B build/gazebo_relay && cmake --build build/gazebo_relay; } >log/relay.log 2>&1 ||
    fail "cannot build the relay against gz-transport13: see log/relay.log"
GAZEBO_RELAY=$PWD/build/gazebo_relay/relay exec pytest -s test/gazebo/drive.py "$@"
