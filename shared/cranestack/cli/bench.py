"""`cranestack bench`."""

import importlib
import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from cranestack.errors import InputError, SetupError
from cranestack.text_table import cell, table

EXTRA = "install the benchmarks' extra: pip install '.[bench]' in a checkout"

_FOR_PLOTS = ("curves", "runs")


def main(options: Namespace) -> int:
    if options.plot:
        try:
            from matplotlib.figure import Figure
        except ImportError as error:
            raise SetupError(f"--plot needs matplotlib; {EXTRA}") from error
        if not options.plot.parent.is_dir() or options.plot.suffix not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: got {options.plot}; accepted: a .png, .svg or .pdf file in a folder that exists")
    bench = importlib.import_module(f"cranestack.bench.{options.benchmark}")
    figures = bench.measure(options)
    print(json.dumps({"version": 1, **figures}) if options.json else "\n".join(_lines(figures)))
    if options.plot:
        figure = Figure(figsize=(7, 4), layout="constrained")
        bench.plot(figures, axes := figure.subplots())
        axes.legend()
        figure.savefig(options.plot)
        print(f"The plot is in {options.plot}", file=sys.stderr)
    return 0


def _lines(figures: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in figures.items():
        if name in _FOR_PLOTS:
            continue
        if not isinstance(value, dict):
            yield f"{prefix}{name}: {cell(value)}"
        elif value and all(isinstance(row, dict) for row in value.values()):
            yield from ("", *table(prefix + name, value), "")
        else:
            yield from _lines(value, f"{prefix}{name}.")
