"""Named columns of numbers from a CSV file, in SI units. See docs/data-files.md."""

import contextlib
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cranestack.errors import InputError
from cranestack.files.cells import LARGEST_NUMBER, Reading, decimal_mark, read_cell, read_clock
from cranestack.files.document import read_text
from cranestack.files.headings import Column, Heading
from cranestack.files.records import Record, find_header, rows_below
from cranestack.files.schema import QUOTED_LENGTH
from cranestack.files.units import TIME
from cranestack.geometry import Array

MAX_BYTES = 128 * 1024 * 1024
"""The size of the largest CSV file that is read."""

_NO_UNIT = ("", "-", "[-]", "(-)")
"""What a row of units has for a column without one."""


class Table(NamedTuple):
    """The numbers of a CSV file."""

    rows: Array
    """Shape (rows, columns), with the columns in the order in which they were asked for."""
    lines: list[int]
    """Each row's line in the file, for messages."""


class Measured(NamedTuple):
    """Some columns of one quantity."""

    values: Array
    """Shape (rows, columns). They are in the SI unit, or as written if `unit` is None."""
    unit: str | None
    """The unit in which the first column is written, if that is known."""


def read_table(path: Path, names: Sequence[str]) -> Table:
    """Reads columns of plain numbers by their headings."""
    columns = [Column(name) for name in names]
    sheet = Sheet(path, columns)
    return Table(sheet.read(columns).values, sheet.lines)


class Sheet:
    """A CSV file in which the wanted `columns` have been found.

    Attributes:
        lines: Each row's line in the file.
    """

    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._path = path
        text_lines = read_text(path, MAX_BYTES).split("\n")
        self._header = find_header(path, text_lines, columns)
        self._headings: dict[str, Heading] = {}
        for name, found in self._header.headings.items():
            if len(found) > 1:
                raise self.header_error(f"the column {name} is there twice: {found[0].text!r} and {found[1].text!r}")
            if found:
                self._headings[name] = found[0]
        self._rows = rows_below(path, text_lines, self._header)
        self._require_whole_rows()
        self._units_row = self._rows.pop(0) if self._rows and self._holds_units(self._rows[0], columns) else None
        if not self._rows:
            raise self.header_error("no rows follow the header")
        self.lines = [row.line for row in self._rows]

    def has(self, column: Column) -> bool:
        """Whether the file has this column, which need not be required."""
        return column.name in self._headings

    @property
    def other_headings(self) -> list[str]:
        """The headings of the columns that were not asked for."""
        wanted = self._header.positions
        return [cell for position, cell in enumerate(self._header.record.cells) if position not in wanted]

    def header_error(self, cause: str) -> InputError:
        """An error about the header, for the caller to raise."""
        return InputError(f"{self._path}, line {self._header.record.line}: {cause}")

    def read(self, columns: Sequence[Column], unit: str | None = None) -> Measured:
        """The numbers of columns that belong together, such as x, y and z. A `unit` replaces the header's."""
        parts = [self._column(column, unit) for column in columns]
        unstated = [column.name for column, part in zip(columns, parts, strict=True) if part.unit is None]
        for column, part in zip(columns, parts, strict=True):
            if unstated and part.unit is not None and column.quantity.factors[part.unit] != 1:
                raise self.header_error(
                    f"{column.name} is in {part.unit}, and {unstated[0]} has no unit; give each of them its unit"
                )
        return Measured(np.hstack([part.values for part in parts]), parts[0].unit)

    def _require_whole_rows(self) -> None:
        width = len(self._header.record.cells)
        last_wanted = max(self._header.positions)
        for row in self._rows:
            if len(row.cells) <= last_wanted or any(row.cells[width:]):
                split_decimals = self._header.delimiter == "," and len(row.cells) > width
                hint = "; with decimal commas, separate by semicolons" if split_decimals else ""
                raise InputError(
                    f"{self._path}, line {row.line}: has {len(row.cells)} values, and the header {width}{hint}"
                )

    def _holds_units(self, row: Record, columns: Sequence[Column]) -> bool:
        cells = [(column, row.cells[self._headings[column.name].position]) for column in columns if self.has(column)]
        if any(read_cell(cell, None) for _, cell in cells):
            return False
        is_known = [cell in _NO_UNIT or column.quantity.unit_named(cell) is not None for column, cell in cells]
        return any(known and cell for known, (_, cell) in zip(is_known, cells, strict=True))

    def _stated_unit(self, column: Column) -> str | None:
        """By the heading and the row of units, which must agree."""
        heading = self._headings[column.name]
        below = self._units_row.cells[heading.position] if self._units_row else ""
        units = set()
        for text in (heading.unit, below):
            if text in _NO_UNIT:
                continue
            unit = column.quantity.unit_named(text)
            if unit is None:
                raise self.header_error(
                    f"{heading.text}: the unit {text[:QUOTED_LENGTH]!r} is unknown; "
                    f"accepted: {column.quantity.accepted}"
                )
            units.add(unit)
        if len(units) > 1:
            raise self.header_error(f"{heading.text}: the row below gives another unit, {below}; keep one of them")
        return units.pop() if units else heading.spelling.unit

    def _cells(self, heading: Heading) -> list[str]:
        return [row.cells[heading.position] for row in self._rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        """That of the whole table, for a column whose own cells do not tell."""
        cells = [self._cells(heading) for heading in self._headings.values()]
        has_commas = any("," in "".join(column) for column in cells)
        return decimal_mark(chain.from_iterable(cells)) if has_commas else "."

    def _column(self, column: Column, given_unit: str | None) -> Measured:
        heading = self._headings[column.name]
        cells = self._cells(heading)
        unit = given_unit or self._stated_unit(column)
        if column.quantity is TIME and ":" in cells[0]:
            return Measured(self._clock_times(column, cells)[:, None], "s")
        numbers = _plain_numbers(cells) if self._decimal_mark == "." else None
        if numbers is None:
            measured = self._typed_numbers(column, cells, unit)
        else:
            measured = Measured(numbers[:, None] * (column.quantity.factors[unit] if unit else 1.0), unit)
        return measured._replace(values=heading.spelling.sign * measured.values)

    def _typed_numbers(self, column: Column, cells: list[str], unit: str | None) -> Measured:
        """Cells of any spelling. One that has no unit of its own is in the column's `unit`."""
        own_mark = decimal_mark(cells)
        mark = self._decimal_mark if own_mark is None else own_mark
        readings: list[Reading] = []
        for index, cell in enumerate(cells):
            reading = read_cell(cell, mark)
            own_unit = column.quantity.unit_named(reading.unit) if reading and reading.unit else ""
            if reading is None or own_unit is None:
                raise self._cell_error(column, index, "a finite number")
            readings.append(Reading(reading.number, own_unit or unit or ""))
        units = [reading.unit for reading in readings]
        factors = {"": 1.0} | column.quantity.factors
        if "" in units and any(factors[each] != 1 for each in set(units)):
            raise self._cell_error(column, units.index(""), "a unit, as other cells of this column have")
        values = np.array([[reading.number * factors[reading.unit]] for reading in readings])
        return Measured(values, units[0] or None)

    def _clock_times(self, column: Column, cells: list[str]) -> Array:
        times = [read_clock(cell) for cell in cells]
        if None in times:
            raise self._cell_error(column, times.index(None), "a time such as 2024-05-31 12:00:01.25")
        return np.array(times)

    def _cell_error(self, column: Column, index: int, expected: str) -> InputError:
        row = self._rows[index]
        cell = row.cells[self._headings[column.name].position]
        return InputError(
            f"{self._path}, line {row.line}: {column.name}: got {cell[:QUOTED_LENGTH]!r}; expected {expected}"
        )


def _plain_numbers(cells: list[str]) -> Array | None:
    """The quick way, for a column of nothing but plain finite numbers. None for any other."""
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined:
        with contextlib.suppress(ValueError):
            numbers = np.array([float(cell) for cell in cells])
            return numbers if (np.abs(numbers) <= LARGEST_NUMBER).all() else None
    return None
