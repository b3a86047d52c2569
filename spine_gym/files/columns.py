"""Turns the columns of a table into numbers in SI units. It never guesses a unit."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.errors import InputError
from spine_gym.files.headings import ALL_UNITS, EXAMPLE_UNITS, Heading, parse_heading, words_of
from spine_gym.files.table import MAX_ROWS, NUMBER, LineError, Table, read_table
from spine_gym.files.text import read_text

MAX_FILE_BYTES = 32 * 2**20
_FREE_TEXT = ("note", "notes", "comment", "comments", "remark", "remarks", "label")
_ROW_NUMBERS = (
    "",
    "unnamed",
    "frame",
    "index",
    "row",
    "sample",
    "step",
    "no",
    "n",
    "i",
    "id",
    "var",
)
_CELL = re.compile(rf"(?P<number>{NUMBER.pattern})\s*(?P<unit>\D*)", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


# How programs write a missing sample
_MISSING = ("", "nan", "na", "n/a", "#n/a", "-nan", "+nan", "nan(ind)", "-nan(ind)")


@dataclass(frozen=True)
class Column:
    position: int
    text: str  # The user's own heading
    heading: Heading


@contextmanager
def opened_table(
    path: Path, max_bytes: int = MAX_FILE_BYTES, max_rows: int = MAX_ROWS
) -> Iterator[Table]:
    """Read a table. A `LineError` in the block becomes an error that names the file too."""
    # A wrong code page cannot change a number: at worst it gives an unknown heading.
    lines = read_text(path, max_bytes).split("\n")
    try:
        yield _with_whole_rows(path, read_table(lines, max_rows))
    except LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None


def _with_whole_rows(path: Path, table: Table) -> Table:
    """Nothing tells which cell a short row lacks. Only notes at its end may be left out."""
    names = [parse_heading(text).name for text in table.header]
    width = max((n for n, name in enumerate(names, 1) if name not in ("", *_FREE_TEXT)), default=0)
    rows = table.rows
    if len(rows) > 2 and len(rows[-1][1]) < width <= len(rows[-2][1]):
        cut = f"{path}, line {rows[-1][0]}: the last line is cut off, and is left out."
        warnings.warn(cut, stacklevel=4)
        rows = rows[:-1]
    return replace(table, rows=rows, width=width)


def cells_of(table: Table, column: Column) -> list[tuple[int, str]]:
    at = column.position
    return [(line, cells[at] if at < len(cells) else "") for line, cells in table.rows]


def counts_rows(table: Table, column: Column) -> bool:
    cells = [cell for _, cell in cells_of(table, column)]
    whole = bool(cells) and all(cell.isdecimal() and len(cell) < 16 for cell in cells)
    return whole and not column.heading.unit and bool((np.diff(np.array(cells, int)) > 0).all())


def is_harmless(table: Table, column: Column) -> bool:
    """Whether a column can be skipped with no warning: it is notes, empty, or a row number."""
    name = column.heading.name
    empty = not any(cell for _, cell in cells_of(table, column))
    return name in _FREE_TEXT or empty or (name in _ROW_NUMBERS and counts_rows(table, column))


def check_rows(table: Table, others: list[Column]) -> None:
    """A decimal comma between commas pushes a number along, into the notes or past the end."""
    if len(table.rows) < 2:
        raise LineError(table.line, "there must be two or more rows below the header.")
    width = max(position for position, text in enumerate(table.header) if text) + 1
    for line, cells in table.rows:
        if len(cells) < table.width:
            raise LineError(
                line,
                f"this row has {len(cells)} cells for {table.width} columns, and it is not clear "
                "which are missing. Keep the separator of each empty cell.",
            )
        if any(cells[width:]):
            raise LineError(
                line,
                "a value has no heading. Name its column or, if the numbers have decimal commas, "
                "separate the columns with semicolons.",
            )
    for column in others if table.delimiter == "," else ():
        for line, cell in cells_of(table, column) if column.heading.name in _FREE_TEXT else ():
            if NUMBER.fullmatch(cell):
                raise LineError(line, f"the note {cell!r} is a bare number. Is it a decimal comma?")


def values_of(
    table: Table, column: Column, quantity: str, stated: str, gaps: bool = False
) -> Array:
    """Return a column in SI units. The unit is `stated` in the heading, or is in each cell.

    With `gaps`, an empty cell is a missing sample, and gives NaN.
    """
    units, examples, values = ALL_UNITS[quantity], EXAMPLE_UNITS[quantity], []
    cells = [(line, cell, _CELL.fullmatch(cell)) for line, cell in cells_of(table, column)]
    in_cells = not stated and any(found and found["unit"] for _, _, found in cells)
    if not stated and not in_cells and quantity == "time":
        stated = "s"
    if not in_cells and stated not in units:
        name = re.sub(r"\s*[(\[].*", "", column.text)
        example = f"{name} ({examples.partition(',')[0]})"
        raise LineError(
            table.line,
            f"column {column.text!r} needs one of the units {examples}, as in {example!r}. The "
            f"header is {table.quoted}.",
        )
    for line, cell, found in cells:
        if gaps and cell.lower() in _MISSING:
            values.append(np.nan)
            continue
        number = float(found["number"].replace(",", ".")) if found else np.nan
        if not found or not abs(number) < (1e19 if quantity == "time" else 1e15):
            raise LineError(
                line, f"column {column.text!r} needs a plain, finite number, got {cell!r}."
            )
        unit = " ".join(words_of(found["unit"])) if found["unit"] else stated
        if unit not in units or units[unit] != units.get(stated, units[unit]):
            needed = f"its own unit, {stated}" if stated else f"a unit ({examples})"
            raise LineError(
                line, f"column {column.text!r} needs a finite number in {needed}, got {cell!r}."
            )
        values.append(number * units[unit])
    return np.array(values)


def check_decimal_marks(table: Table, columns: list[Column]) -> None:
    """Refuse a file in which a point or a comma could be grouping thousands."""
    cells = sorted(cell for column in columns for cell in cells_of(table, column))
    points, commas = ([(line, cell) for line, cell in cells if mark in cell] for mark in ".,")
    if points and commas:
        line, cell = min(points, commas, key=len)[0]
        raise LineError(line, f"{cell!r} mixes decimal points with decimal commas. Use one kind.")
    doubtful = commas or (points if table.delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(re.sub(r"\D+$", "", cell)) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise LineError(
            line,
            f"{cell!r} could have decimals or grouped thousands. Save the numbers without "
            "grouping, or with other than three decimals.",
        )


def distinct_rows(table: Table, times: Array, values: Array) -> BoolArray:
    """The rows that are not a repeat of the one before."""
    steps, moved = np.diff(times), np.diff(values, axis=0).any(axis=1)
    for row in np.flatnonzero((steps < 0) | ((steps == 0) & moved))[:1]:
        before, after = times[row : row + 2]
        cause = f"time must increase, but goes from {before:g} s to {after:g} s. Sort the rows."
        if before == after:
            cause = (
                f"the time {after:g} s has two different rows. Remove one, or save more decimals."
            )
        raise LineError(table.rows[row + 1][0], cause)
    if not steps.any():
        raise LineError(table.line, "a reference needs two or more rows with different times.")
    return np.append(True, steps > 0)
