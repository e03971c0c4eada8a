#!/bin/bash
# Installs Gazebo Classic 11 in a Debian 11 folder, which takes 2.2 GB, and compiles the rig's plugin there.
# Usage, as root: setup.sh FOLDER
set -euo pipefail
root=${1:?usage: setup.sh FOLDER}
here=$(cd "$(dirname "$0")" && pwd)

if [ "$(id -u)" != 0 ]; then
    echo "Gazebo Classic is installed with debootstrap and run with chroot, which need root." >&2
    exit 2
fi

if ! command -v debootstrap >/dev/null || ! command -v ip >/dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends debootstrap debian-archive-keyring iproute2
fi

if [ ! -e "$root/.bootstrapped" ]; then
    mkdir -p "$root"
    debootstrap --variant=minbase bullseye "$root" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
    touch "$root/.bootstrapped"
fi

if [ ! -e "$root/.installed" ]; then
    printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d" # start no services
    chmod +x "$root/usr/sbin/policy-rc.d"
    chroot "$root" apt-get update
    DEBIAN_FRONTEND=noninteractive chroot "$root" apt-get install -y --no-install-recommends \
        -o Dpkg::Options::=--force-unsafe-io gazebo libgazebo-dev g++ pkg-config
    chroot "$root" apt-get clean
    touch "$root/.installed"
fi

if ! cmp -s "$here/lockstep.cc" "$root/rig/lockstep.cc.built"; then
    mkdir -p "$root/rig"
    cp "$here/lockstep.cc" "$root/rig/"
    # shellcheck disable=SC2016  # pkg-config must run inside the folder
    chroot "$root" sh -c 'cd /rig && g++ -std=c++17 -O1 -shared -fPIC lockstep.cc -o liblockstep.so \
        $(pkg-config --cflags --libs gazebo)'
    mv "$root/rig/lockstep.cc" "$root/rig/lockstep.cc.built"
fi
