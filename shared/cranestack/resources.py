"""Where the bundled files are, in a checkout and in an installed wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
RIGS = PACKAGE / "rigs"
PROJECT = PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parents[1]
"""The folder that holds dataflow.yml, nodes/, operators/, calibration/ and examples/."""

PROJECT_PARTS = ("nodes", "operators", "calibration", "examples", "devices.yaml")


def current_project() -> Path:
    """The working folder if it is a copy made by `cranestack init`, else the bundled project."""
    here = Path.cwd()
    return here if (here / "dataflow.yml").is_file() and (here / "operators" / "mpc.py").is_file() else PROJECT
