"""What the graph's processes ask of the operating system: their priority, their memory and their end."""

import contextlib
import ctypes
import functools
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from cranestack.runtime import codec

CONTROL_NICENESS = -5
"""For the stages between the sensors and the drives. Under contention each gets three times an ordinary one's share."""

_PR_SET_PDEATHSIG = 1


def prepare_for_real_time() -> None:
    """Does now what would otherwise delay a handler later. Call it after the set-up, before dora's threads start."""
    if sys.platform == "linux":
        # Each message wakes a chain of threads. Not letting them pre-empt a handler saves a fifth of the
        # graph's processor time, and so makes the loop more punctual, not less.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    codec.warm_up()
    release_free_memory()
    gc.freeze()  # later collections then skip all that the set-up has built


def release_free_memory() -> None:
    """Hands back to the system what the set-up has freed. Only the GNU C library needs to be told."""
    gc.collect()
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)


def change_niceness(change: int) -> None:
    """Above 0 this lowers the priority of the calling thread alone, so that dora's threads still take messages in.

    Below 0 it raises that of every thread, where the system allows it. `cranestack doctor` says whether it does.
    """
    if change >= 0:
        os.nice(change)
        return
    niceness = os.getpriority(os.PRIO_PROCESS, 0) + change
    for thread in _thread_ids():
        with contextlib.suppress(PermissionError, ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def can_favour_control() -> bool:
    """Whether this user's nodes get `CONTROL_NICENESS`. It is tried on a thread of its own."""
    is_allowed = threading.Event()

    def try_it() -> None:
        with contextlib.suppress(PermissionError):
            os.nice(CONTROL_NICENESS)
            is_allowed.set()

    trial = threading.Thread(target=try_it)
    trial.start()
    trial.join()
    return is_allowed.is_set()


def interrupter_at_parents_death() -> Callable[[], object] | None:
    """A `preexec_fn` after which the child gets SIGINT when its parent ends in any way. Only Linux has that."""
    if sys.platform != "linux":
        return None
    return functools.partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGINT))


def _thread_ids() -> list[int]:
    """On Linux each thread has a priority of its own. Elsewhere 0 stands for the whole process."""
    return [int(task.name) for task in Path("/proc/self/task").glob("*")] or [0]
