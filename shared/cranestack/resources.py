"""Where the bundled files are, in a checkout and in an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
RIGS = PACKAGE / "rigs"
"""The folder that holds a folder for each bundled rig."""

_PROJECT_IN_WHEEL = PACKAGE / "project"
_PROJECT_IN_CHECKOUT = PACKAGE.parent.parent
PROJECT = _PROJECT_IN_WHEEL if _PROJECT_IN_WHEEL.is_dir() else _PROJECT_IN_CHECKOUT
"""The bundled project: the folder that holds the graphs and `PROJECT_PARTS`."""

PROJECT_PARTS = ("nodes", "operators", "calibration", "examples", "devices.yaml", "ros.yaml")
"""What `cranestack init` copies besides the graphs."""


def current_project() -> Path:
    """The working folder if it is a copy made by `cranestack init`, and otherwise the bundled project."""
    here = Path.cwd()
    is_project = (here / "dataflow.yml").is_file() and (here / "operators" / "mpc.py").is_file()
    return here if is_project else PROJECT


def default_task() -> Path:
    """The task of a command that is given none."""
    return current_project() / "examples" / "wall_crossing.yaml"
