"""Named columns of numbers from a CSV file, as programs and spreadsheets save it."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.files.schema import QUOTED_LENGTH, finite_number
from cranestack.geometry import Array

MAX_BYTES = 128 * 1024 * 1024
"""The size of the largest CSV file that is read."""

_HEADER_SEARCH_LINES = 50
"""The header must be among the first so many lines. Titles and notes may come before it."""
_DELIMITERS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r"#(?!#+$|[A-Z/0]+[!?]$|N/A$|NV$)")
"""What starts with # is a comment, unless it is a spreadsheet's error, such as #REF!."""


class Table(NamedTuple):
    """The numbers of a CSV file."""

    rows: Array
    """Shape (rows, columns), with the columns in the order in which they were asked for."""
    lines: list[int]
    """Each row's line in the file, for messages."""


class _Header(NamedTuple):
    """The line that names the columns. Its names are in lower case."""

    line: int
    delimiter: str
    names: list[str]


def read_table(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Reads the `columns`, with a row for each line that is not empty or a comment.

    The `optional` columns follow them if the file has any of those, and then it must have them all.
    """
    lines = read_text(path, MAX_BYTES).split("\n")
    header = _find_header(path, lines, columns)
    if set(optional) & set(header.names):
        columns = [*columns, *optional]
        header = _find_header(path, lines, columns)
    positions = {column: header.names.index(column) for column in columns}
    rows = []
    row_lines = []
    for line, text in enumerate(lines[header.line :], header.line + 1):
        cells = _split(path, line, text, header.delimiter)
        if _holds_data(cells, header):
            rows.append(_row(path, line, cells, header, positions))
            row_lines.append(line)
    if not rows:
        raise InputError(f"{path}, line {header.line}: no rows follow the header")
    return Table(np.array(rows), row_lines)


def _split(path: Path, line: int, text: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: not CSV: {error}") from error
    return [cell.strip() for cell in cells]


def _find_header(path: Path, lines: list[str], columns: Sequence[str]) -> _Header:
    """Tries each early line with each delimiter, and takes the first that names the most of `columns`."""
    candidates = []
    for line, text in enumerate(lines[:_HEADER_SEARCH_LINES], 1):
        for delimiter in _DELIMITERS:
            names = [cell.lstrip("# ").lower() for cell in _split(path, line, text, delimiter)]
            candidates.append(_Header(line, delimiter, names))
    header = max(candidates, key=lambda candidate: len(set(columns) & set(candidate.names)))
    missing = [column for column in columns if column not in header.names]
    if missing:
        raise InputError(
            f"{path}, line {header.line}: no column {', '.join(missing)}; the header needs: {', '.join(columns)}"
        )
    for column in columns:
        if header.names.count(column) > 1:
            raise InputError(f"{path}, line {header.line}: the column {column} is there twice")
    return header


def _holds_data(cells: list[str], header: _Header) -> bool:
    """False for an empty line, for a comment, and for the header again, as where two files were joined."""
    if not any(cells) or _COMMENT.match(cells[0]):
        return False
    return [cell.lower() for cell in cells] != header.names


def _row(path: Path, line: int, cells: list[str], header: _Header, positions: dict[str, int]) -> list[float]:
    """One line's numbers. `positions` says which cell holds each column that is wanted."""
    width = len(header.names)
    if len(cells) <= max(positions.values()) or any(cells[width:]):
        split_decimals = header.delimiter == "," and len(cells) > width
        hint = "; with decimal commas, separate by semicolons" if split_decimals else ""
        raise InputError(f"{path}, line {line}: has {len(cells)} values, and the header {width}{hint}")
    row = []
    for column, position in positions.items():
        cell = cells[position]
        number = finite_number(cell.replace(",", "."))
        if number is None:
            raise InputError(f"{path}, line {line}: {column}: got {cell[:QUOTED_LENGTH]!r}; expected a finite number")
        row.append(number)
    return row
