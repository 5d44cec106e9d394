"""Keeps the numerical libraries to one thread each.

Every stage is a small problem in a process of its own, so thread pools only make the stages fight for cores.
Programs ask for this when they start. Importing cranestack changes nothing.
"""

import os

SINGLE_THREAD_VARIABLES = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "LP_NUM_THREADS": "0"}
"""The last is for Mesa's software renderer, which then draws in the caller's thread."""


def use_one_thread() -> None:
    """For the rest of this process and for its children, unless the user has set those variables."""
    import threadpoolctl

    chosen_by_user = {name for name, value in SINGLE_THREAD_VARIABLES.items() if os.environ.get(name, value) != value}
    for name, value in SINGLE_THREAD_VARIABLES.items():
        os.environ.setdefault(name, value)
    if not chosen_by_user:
        # A library that is already loaded has read the variables before they were set.
        threadpoolctl.threadpool_limits(1)
