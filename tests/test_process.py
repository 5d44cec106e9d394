"""A node's priority, what its process loads, and how it ends."""

import json
import signal
import subprocess
import sys

import pytest

from cranestack import resources

NICENESS_OF_THREADS = """
import json, os, resource, sys, threading
from cranestack.runtime.process import can_favour_control, change_niceness

change, is_privileged = json.loads(sys.argv[1])
if not is_privileged:
    resource.setrlimit(resource.RLIMIT_NICE, (0, 0))
    if os.geteuid() == 0:
        os.setuid(65534)
other = threading.Thread(target=threading.Event().wait, daemon=True)
other.start()
before = os.nice(0)
is_allowed = can_favour_control()
change_niceness(change)
print(json.dumps([is_allowed, os.nice(0) - before, os.getpriority(os.PRIO_PROCESS, other.native_id) - before]))
"""


def run_python(*arguments):
    return subprocess.run([sys.executable, "-c", *arguments], capture_output=True, text=True, check=True).stdout


def niceness_after(change, is_privileged):
    """Whether a raise is said to be allowed, and the changes of the calling thread and of another."""
    return json.loads(run_python(NICENESS_OF_THREADS, json.dumps([change, is_privileged])))


def test_a_lower_priority_is_for_the_handlers_thread_alone():
    assert niceness_after(1, is_privileged=False) == [False, 1, 0]


def test_a_node_that_may_not_raise_its_priority_runs_at_the_ordinary_one():
    assert niceness_after(-5, is_privileged=False) == [False, 0, 0]


def test_a_higher_priority_is_for_every_thread():
    is_allowed, *changes = niceness_after(-5, is_privileged=True)
    if not is_allowed:
        pytest.skip("this user may not raise priorities")
    assert changes == [-5, -5]


@pytest.mark.parametrize(
    ("node", "unneeded"),
    [
        ("nodes/udp_sink.py", {"mujoco", "scipy", "cv2", "casadi"}),
        ("operators/guard.py", {"mujoco", "scipy", "cv2", "casadi"}),
        ("operators/mpc.py", {"mujoco", "scipy", "cv2"}),
        ("operators/sequencer.py", {"scipy", "cv2"}),
    ],
)
def test_a_node_loads_no_large_library_that_it_does_not_need(node, unneeded):
    program = "import runpy, sys; runpy.run_path(sys.argv[1]); print(*sys.modules)"
    modules = set(run_python(program, resources.PROJECT / node).split())
    assert "cranestack.runtime.stage" in modules
    assert not unneeded & modules


ORPHAN_MAKER = """
import os, subprocess, sys
from cranestack.runtime.process import interrupter_at_parents_death

child = '''
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
signal.signal(signal.SIGINT, signal.SIG_DFL)
os.close(2)
print(signal.sigtimedwait([signal.SIGINT], 120).si_signo)
'''
process = subprocess.Popen(
    [sys.executable, "-c", child], stderr=subprocess.PIPE, preexec_fn=interrupter_at_parents_death()
)
process.stderr.read()
os._exit(0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a child of its parent's death")
def test_a_child_is_interrupted_when_its_parent_dies():
    assert int(run_python(ORPHAN_MAKER)) == signal.SIGINT
