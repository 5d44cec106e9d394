#!/bin/sh
# Installs the Debian or Ubuntu packages that `make demo` or `make test` needs and this computer lacks.
# It does so as root, or through a sudo that asks for no password. Otherwise it prints the line to run, and fails.
#
#   tools/system_packages.sh demo|test [PYTHON]
set -eu

purpose=${1:-}
python=${2:-python3}
case $purpose in
    demo | test) ;;
    *) echo "usage: $0 demo|test [PYTHON]" >&2; exit 2 ;;
esac

# Other systems name their packages differently. There, cranestack itself says what it lacks.
command -v dpkg >/dev/null || exit 0
command -v apt-get >/dev/null || exit 0

missing=""

status() {
    # The bare name is ambiguous where a library is installed for two architectures.
    dpkg -s "$1" 2>/dev/null || dpkg -s "$1:$(dpkg --print-architecture)" 2>/dev/null
}

need() {
    for package in "$@"; do
        # A package that was removed but not purged is still listed, with another status.
        case $(status "$package") in
            *" ok installed"*) ;;
            *) missing="$missing $package" ;;
        esac
    done
}

python_can() {
    "$python" -c "$1" 2>/dev/null
}

command -v make >/dev/null || need make

# The MPC solver and the planner's kernel are compiled on first use.
compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null || need gcc
need libc6-dev

# The simulated camera renders through EGL, with Mesa's software renderer where there is no GPU.
need libegl1 libegl-mesa0 libopengl0 libgl1 libgl1-mesa-dri

# Only the distribution's Python comes without venv and headers, so ask the interpreter and not dpkg.
python_package=$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])' 2>/dev/null) ||
    python_package=${python##*/}
python_can 'import ensurepip' || need "$python_package-venv"

if [ "$purpose" = test ]; then
    # pyrealsense2 loads libusb, and spidev is compiled when it is installed.
    need libusb-1.0-0
    # The console is tested in a browser.
    command -v chromium >/dev/null || command -v chromium-browser >/dev/null || need chromium
    python_can 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' ||
        need "$python_package-dev"
fi

[ -n "$missing" ] || exit 0

ask_the_user() {
    echo "$1 Run this, and then make again:" >&2
    echo "  ${2}apt-get update && ${2}apt-get install --no-install-recommends$missing" >&2
    exit 1
}

if [ "$(id -u)" = 0 ]; then
    as_root=""
    prefix=""
elif sudo -n true 2>/dev/null; then
    as_root="sudo -n"
    prefix="sudo "
else
    ask_the_user "cranestack needs system packages, and may not install them itself." "sudo "
fi

echo "Installing the system packages$missing"
# One unreachable source fails the update, although the others may well have these packages.
$as_root apt-get update -qq || echo "apt-get update failed. Trying with the package lists as they are." >&2
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing ||
    ask_the_user "The system packages could not be installed." "$prefix"
