"""A network namespace that has only loopback, so that nothing in it can reach another computer. Linux only."""

import os
import subprocess
import sys

_MARK = "CRANESTACK_ISOLATED"
_SET_UP = 'ip link set lo up && mount -t tmpfs none /dev/shm && exec "$@"'
"""DDS also talks through shared memory, so that is private too."""


def isolated(*command: str) -> list[str]:
    """`command`, to be run in a new namespace. That needs no root, but the programs unshare and ip."""
    unshare = ["unshare", "--map-root-user", "--net", "--mount"]
    return [*unshare, "env", f"{_MARK}=1", "sh", "-c", _SET_UP, "sh", *command]


def can_isolate() -> bool:
    """Containers and some distributions forbid it."""
    try:
        return subprocess.run(isolated("true"), capture_output=True, check=False).returncode == 0
    except OSError:
        return False


def isolate_this_program() -> None:
    """Starts the running program again in a new namespace, unless it is in one."""
    if _MARK in os.environ:
        return
    if not can_isolate():
        sys.exit("This needs a network namespace: install iproute2, and allow unprivileged user namespaces.")
    command = isolated(sys.executable, *sys.orig_argv[1:])
    os.execvp(command[0], command)
