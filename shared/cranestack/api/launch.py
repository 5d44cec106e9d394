"""The way from a run's description to its result, which `run`, `commission` and `simulate` share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from cranestack.api.preflight import check_before_start
from cranestack.console.access import ACCESS_FILE, CONSOLE_VARIABLE
from cranestack.console.preflight import check_console, console_setting
from cranestack.errors import SetupError
from cranestack.files.task import Task
from cranestack.job.verdict import RESULT_VERSION
from cranestack.runtime import launcher, run_folder
from cranestack.runtime.chosen_calibration import with_calibration
from cranestack.runtime.deployment import DEPTH_STRIDE_VARIABLE
from cranestack.runtime.graph import load_graph
from cranestack.runtime.lockstep import Lockstep, Observer

Log: TypeAlias = Callable[[str], None]


class Launch:
    """A `run` that is about to start in its `folder`. `record` says what to record, if not what the graph says,
    and `console` where an operator's console is to listen.

    Attributes:
        variables: The environment variables through which the graph learns of the run.
        graph: What `carry_out` starts. A caller may add to it.
    """

    def __init__(self, run: run_folder.Run, folder: Path, record: str | None, log: Log, console: str = "") -> None:
        self._run = run
        self._folder = folder
        self._log = log
        self.variables = launcher.run_variables(run, folder)
        if record:
            self.variables["CRANESTACK_RECORD"] = record
        self._wants_console = bool(console)
        if console:
            self.variables[CONSOLE_VARIABLE] = console
        graph = launcher.with_recording_budget(load_graph(Path(run.graph), self.variables), self.variables)
        self.graph = launcher.with_chosen_calibration(graph, run)

    def check(self, task: Task) -> None:
        """Raises for what is wrong with the run's `task`, its calibration or this computer. Call it first."""
        task = with_calibration(task, self.graph.path.parent, self._run.calibration_folder)
        check_console(task, self.graph, self._wants_console)
        check_before_start(task, self.graph, self._run.seed, self._log)
        self.variables[DEPTH_STRIDE_VARIABLE] = str(task.depth_stride or 0)

    def carry_out(self, lockstep: bool, observe: Observer | None = None) -> dict[str, Any]:
        """Runs the graph to its end, and returns the content of result.json. Only lock-step calls `observe`."""
        # A killed run leaves its console's token, and a resumed one must not take that up again.
        (self._folder / ACCESS_FILE).unlink(missing_ok=True)
        if lockstep:
            Lockstep(self.graph, self._folder, self._run.name, self._log, observe).run()
            no_result = f"{self.graph.path}: the graph ended without a result; it needs the node referee"
        else:
            if console_setting(self.graph):
                launcher.keep_logs_private(self._folder)
            last_lines = launcher.run_on_dora(self.graph, self._folder, self.variables, self._log)
            no_result = "\n".join([f"the graph ended without a result; logs: {self._folder / 'dora'}", *last_lines])
        result_file = self._folder / "result.json"
        if not result_file.exists():
            raise SetupError(no_result)
        return run_folder.read_json(result_file, RESULT_VERSION)
