"""`cranestack bench`: runs one benchmark, and prints its figures."""

import importlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from cranestack.cli.common import EXIT_DONE
from cranestack.errors import InputError
from cranestack.text_table import cell, table

_ONLY_FOR_PLOTS = ("curves", "runs")
"""The figures that are too long to print as text."""
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_PLOT_INCHES = (7, 4)


def main(options: Namespace) -> int:
    """Runs the benchmark's module, which offers `measure(options)` and `plot(figures, axes)`."""
    if options.plot and not (options.plot.parent.is_dir() and options.plot.suffix in _PLOT_SUFFIXES):
        raise InputError(f"--plot: got {options.plot}; accepted: a .png, .svg or .pdf file in a folder that exists")
    benchmark = importlib.import_module(f"cranestack.bench.{options.benchmark}")
    figures = benchmark.measure(options)
    if options.json:
        print(json.dumps({"version": 1, **figures}))
    else:
        print("\n".join(_lines(figures)))
    if options.plot:
        _save_plot(benchmark, figures, options.plot)
        print(f"The plot is in {options.plot}", file=sys.stderr)
    return EXIT_DONE


def _save_plot(benchmark: ModuleType, figures: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    plot = Figure(figsize=_PLOT_INCHES, layout="constrained")
    axes = plot.subplots()
    benchmark.plot(figures, axes)
    axes.legend()
    plot.savefig(path)


def _lines(figures: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Nested figures as text: a table for a dict of dicts, and a line with a dotted name for each other value."""
    for name, value in figures.items():
        if name in _ONLY_FOR_PLOTS:
            continue
        if not isinstance(value, dict):
            yield f"{prefix}{name}: {cell(value)}"
        elif value and all(isinstance(row, dict) for row in value.values()):
            yield ""
            yield from table(prefix + name, value)
            yield ""
        else:
            yield from _lines(value, f"{prefix}{name}.")
