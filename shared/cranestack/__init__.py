"""Autonomous block assembly for cranes with a swinging gripper.

The public surface is the commands, file formats, streams and datagrams: see docs/interfaces.md.
"""

import os

# Every stage is a small problem in a process of its own; thread pools only make them fight for cores.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LP_NUM_THREADS"):
    os.environ.setdefault(_name, "0" if _name == "LP_NUM_THREADS" else "1")
