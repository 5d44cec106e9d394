"""Tables of figures for the terminal."""

import io
import sys
from typing import Any

_COLUMN_GAP = 2
_UNLIMITED = 1_000_000
"""The console's size in characters. rich would wrap or cut figures to fit a smaller one."""


def cell(value: Any) -> str:
    """A value as a table shows it: a float with four significant digits, and a dash for None."""
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value)


def table(title: str, rows: dict[str, dict[str, Any]]) -> list[str]:
    """The lines of a table, for printing to standard output.

    `rows` holds each row's values by column, under the row's name, and `title` heads the column of those names. The
    header is styled on a terminal. Anywhere else the lines are plain text.
    """
    # The nodes import this module for `cell`, and must not pay for rich.
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    layout = Table(box=None, padding=(0, _COLUMN_GAP, 0, 0), pad_edge=False, header_style="bold underline")
    # rich looks for markup and emoji codes in a str, but not in a Text.
    for heading in (title, *columns):
        layout.add_column(Text(heading), no_wrap=True)
    for name, row in rows.items():
        layout.add_row(Text(name), *(Text(cell(row.get(column))) for column in columns))

    output = io.StringIO()
    console = Console(
        file=output, width=_UNLIMITED, height=_UNLIMITED, force_terminal=sys.stdout.isatty(), force_jupyter=False
    )
    console.print(layout)
    return [line.rstrip() for line in output.getvalue().splitlines()]
