"""Imports run one way, and importing changes nothing."""

import ast
import os
import subprocess
import sys

import pytest

from cranestack import resources

LAYERS = (
    ("cli",),
    ("bench",),
    ("api",),
    ("calibrating",),
    ("ros", "console"),
    ("recording",),
    ("runtime", "simulation"),
    ("job",),
    ("mapping",),
    ("planning", "control", "guard", "devices"),
    ("perception", "link", "corridor"),
    ("model",),
    ("description",),
    ("files",),
    ("messages", "spline", "sway", "native", "text_table"),
    ("geometry", "errors", "resources", "clock", "histogram", "threads"),
)
"""A part may import only from the layers below its own."""
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
MODULES = [path for path in sorted(resources.PACKAGE.rglob("*.py")) if not path.name.startswith("__")]


def part_of(path):
    return path.relative_to(resources.PACKAGE).parts[0].removesuffix(".py")


def imported_modules(path):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in MODULES:
        own = part_of(path)
        for module in imported_modules(path):
            package, _, rest = module.partition(".")
            other = rest.split(".")[0]
            if package == "cranestack" and other != own and DEPTH[other] <= DEPTH[own]:
                wrong.append(f"{path.relative_to(resources.PACKAGE)} imports {module}")
    assert not wrong


@pytest.mark.parametrize(("library", "users"), [("dora", {"runtime"}), ("unittest", set())])
def test_a_library_is_imported_only_where_it_belongs(library, users):
    found = {part_of(path) for path in MODULES if any(name.split(".")[0] == library for name in imported_modules(path))}
    assert found == users


def test_importing_every_public_name_leaves_the_environment_alone():
    program = (
        "import os; before = dict(os.environ); from cranestack import *; print(before.items() ^ os.environ.items())"
    )
    bare = {name: value for name, value in os.environ.items() if name in ("PATH", "PYTHONPATH", "HOME")}
    changes = subprocess.run([sys.executable, "-c", program], env=bare, capture_output=True, text=True, check=True)
    assert changes.stdout.strip() == "set()"
