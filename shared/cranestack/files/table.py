"""Named columns of numbers from a CSV file, as programs and spreadsheets save it."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cranestack.errors import InputError
from cranestack.files.document import read_text
from cranestack.files.schema import finite_number
from cranestack.geometry import Array

MAX_BYTES = 128 * 1024 * 1024
_HEADER_LINES = 50
_COMMENT = re.compile(r"#(?!#+$|[A-Z/0]+[!?]$|N/A$|NV$)")
"""What starts with # is a comment, unless it is a spreadsheet's error, such as #REF!."""


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: not CSV: {error}") from error


def _header(path: Path, lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """The number, delimiter and names of the line that names most of `columns`."""
    candidates = [
        (number, delimiter, [cell.lstrip("# ").lower() for cell in _cells(path, number, line, delimiter)])
        for number, line in enumerate(lines[:_HEADER_LINES], 1)
        for delimiter in ",;\t| "
    ]
    number, delimiter, names = max(candidates, key=lambda candidate: len(set(columns) & set(candidate[2])))
    if missing := [column for column in columns if column not in names]:
        raise InputError(
            f"{path}, line {number}: no column {', '.join(missing)}; the header needs: {', '.join(columns)}"
        )
    if twice := [column for column in columns if names.count(column) > 1]:
        raise InputError(f"{path}, line {number}: the column {twice[0]} is there twice")
    return number, delimiter, names


def read_table(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> tuple[Array, list[int]]:
    """The `columns`, a row per line that is not empty or a comment, and each row's line number.

    The `optional` columns follow them, if the file has any of those.
    """
    lines = read_text(path, MAX_BYTES).split("\n")
    header, delimiter, names = _header(path, lines, columns)
    if set(optional) & set(names):
        header, delimiter, names = _header(path, lines, columns := [*columns, *optional])
    places, rows, numbers = [names.index(column) for column in columns], [], []
    for number, line in enumerate(lines[header:], header + 1):
        cells = _cells(path, number, line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]) or [cell.lower() for cell in cells] == names:
            continue
        if len(cells) <= max(places) or any(cells[len(names) :]):
            hint = (
                "; with decimal commas, separate by semicolons" if delimiter == "," and len(cells) > len(names) else ""
            )
            raise InputError(f"{path}, line {number}: has {len(cells)} values, and the header {len(names)}{hint}")
        values = [finite_number(cells[place].replace(",", ".")) for place in places]
        for column, place, value in zip(columns, places, values, strict=True):
            if value is None:
                raise InputError(
                    f"{path}, line {number}: {column}: got {cells[place][:40]!r}; expected a finite number"
                )
        rows.append(values)
        numbers.append(number)
    if not rows:
        raise InputError(f"{path}, line {header}: no rows follow the header")
    return np.array(rows), numbers
