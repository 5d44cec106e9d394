"""What is checked about the console before a graph starts."""

from pathlib import Path

from cranestack.console.access import CONSOLE_VARIABLE, Endpoint, require_the_extra
from cranestack.errors import InputError
from cranestack.files.task import Task
from cranestack.runtime.graph import Graph
from cranestack.runtime.run_folder import read_json
from cranestack.runtime.saved_state import STATE_VERSION, state_file


def console_setting(graph: Graph) -> str:
    """Where the graph's console is to listen, as the user wrote it. Empty if it is off, or the graph has none."""
    consoles = [node for node in graph.nodes if "command" in node.outputs]
    return consoles[0].environment.get(CONSOLE_VARIABLE, "") if consoles else ""


def check_console(task: Task, graph: Graph, is_wanted: bool) -> None:
    """Raises for a console that cannot open, and for a task that would wait for one in vain."""
    setting = console_setting(graph)
    if is_wanted and not setting:
        raise InputError(
            f"{graph.path}: has no console. Make a new project with `cranestack init DIR`, and take its graphs, nodes "
            "and operators"
        )
    if setting:
        require_the_extra()
        Endpoint.parse(setting, CONSOLE_VARIABLE).bind().close()
    elif task.wait_for_operator:
        raise task.place["wait_for_operator"].error("this job waits for an operator; run it with --console")


def check_resumable(run_folder: Path, graph: Graph) -> None:
    """What an operator has chosen outlasts the run, and only the console can take it back."""
    file = state_file(run_folder, "sequencer")
    if console_setting(graph) or not file.exists():
        return
    state = read_json(file, STATE_VERSION).get("state")
    choices = state.get("choices", {}) if isinstance(state, dict) else {}
    if any(choices.get(choice) for choice in ("paused", "asks", "setting_down")):
        raise InputError(f"{run_folder}: its job would wait for the operator who left it; resume it with --console")
