"""The graphs that tools/make_graphs.py derives, and what all graphs share."""

import make_graphs
import pytest

from cranestack.resources import PROJECT
from cranestack.runtime.graph import load_graph
from cranestack.threads import SINGLE_THREAD_VARIABLES

SOURCE = (PROJECT / "dataflow.yml").read_text()


def test_the_committed_variants_are_current():
    for name, text in make_graphs.variants(SOURCE).items():
        assert (PROJECT / name).read_text() == text, "run python tools/make_graphs.py"


def test_a_new_node_reaches_both_variants_with_their_wiring(tmp_path):
    node = "\n  - id: extra\n    path: extra.py\n    startup_timeout: 180\n    inputs:\n      done: referee/done\n"
    for name, text in make_graphs.variants(SOURCE + node).items():
        (tmp_path / name).write_text(text)
        assert load_graph(tmp_path / name, {}).nodes[-1].inputs == {"done": "supervisor/done"}
    two_machines = load_graph(tmp_path / "dataflow.two-machines.yml", {})
    assert two_machines.document["nodes"][-1]["deploy"]["machine"] == "workstation"


def test_a_source_that_no_longer_fits_is_refused():
    with pytest.raises(SystemExit, match="CRANESTACK_"):
        make_graphs.variants(SOURCE.replace("CRANESTACK_ENABLE", "CRANESTACK_ARMED"))


@pytest.mark.parametrize("name", ["dataflow.hardware.yml", "dataflow.two-machines.yml", "dataflow.ros2.yml"])
def test_real_devices_do_not_move_unless_the_shell_enables_them(name):
    assert {node.environment["CRANESTACK_ENABLE"] for node in load_graph(PROJECT / name, {}).nodes} == {"no"}


@pytest.mark.parametrize("path", sorted(PROJECT.glob("dataflow*.yml")), ids=lambda path: path.name)
def test_nodes_start_with_one_thread_unless_the_shell_says_otherwise(path):
    chosen = dict.fromkeys(SINGLE_THREAD_VARIABLES, "4")
    for shell, expected in (({}, SINGLE_THREAD_VARIABLES), (chosen, chosen)):
        for node in load_graph(path, shell).nodes:
            assert node.environment.items() >= expected.items()
