"""The graphs for real devices, with their real drivers, on the simulated rig. `tools/rehearse.py` judges each run."""

import subprocess
import sys

import namespaces
import pytest
import two_hosts
from conftest import HANG_TIME

from cranestack.resources import PROJECT

pytestmark = [
    pytest.mark.long,
    pytest.mark.xdist_group("rehearsals"),
    pytest.mark.skipif(not namespaces.can_isolate(), reason="this computer allows no network namespace"),
]
with_two_hosts = pytest.mark.skipif(bool(two_hosts.lack()), reason=two_hosts.lack())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The first scenario commissions the machine for all."""
    return tmp_path_factory.mktemp("rehearsals")


def rehearse(scenario, folder):
    command = [sys.executable, PROJECT / "tools" / "rehearse.py", scenario, folder, "--slow-motion", "4"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=HANG_TIME, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("scenario", ["hardware", "held", "power"])
def test_on_one_computer(scenario, folder):
    rehearse(scenario, folder)


@with_two_hosts
@pytest.mark.parametrize("scenario", ["two-machines", "blip", "cut", "orphan"])
def test_on_two_computers(scenario, folder):
    rehearse(scenario, folder)
