"""Reads a trajectory from a table of text. It never guesses a unit or an axis."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.checks import unknown
from spine_gym.errors import InputError
from spine_gym.files import headings
from spine_gym.files.headings import EXAMPLE_UNITS, UNITS, Heading, quantity_of
from spine_gym.files.table import NUMBER, LineError, Table, read_table
from spine_gym.files.text import read_text
from spine_gym.mechanics.spine import POSE_COORDINATES, Spine
from spine_gym.mechanics.structure import structure_of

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


@dataclass(frozen=True)
class _Column:
    position: int
    text: str  # The user's own heading
    heading: Heading


def read_reference_csv(path: Path, spine: Spine) -> tuple[Array, Array]:
    """Times (T,) and poses (T, Q), in SI units. A coordinate with no column stays at rest."""
    names = _names(spine, spine.dimension)
    # A wrong code page cannot change a number: at worst it gives an unknown heading.
    lines = read_text(path, MAX_FILE_BYTES, code_page="cp1252").split("\n")
    try:
        table = read_table(lines)
        columns, others = _sort_columns(table, spine)
        _check_rows(table, others)
        values = {name: _values(table, column) for name, column in columns.items()}
        _check_decimal_marks(table, list(columns.values()))
        for name in values.keys() - {"time", *names}:
            _require_zero(table, columns[name], values.pop(name))
        rest = zip(names, structure_of(spine).rest_pose, strict=True)
        times = values["time"]
        poses = np.column_stack([values.get(name, np.full_like(times, x)) for name, x in rest])
        kept = _distinct_rows(table, times, poses)
    except LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None
    if skipped := [repr(column.text) for column in others if not _is_harmless(table, column)]:
        warnings.warn(f"{path}: skipped the columns {', '.join(skipped[:20])}.", stacklevel=2)
    if absent := [name for name in names if name not in values]:
        warnings.warn(f"{path} has no column for {', '.join(absent)}: held at rest.", stacklevel=2)
    return times[kept], poses[kept]


def _names(spine: Spine, dimension: int) -> list[str]:
    """The name of each pose coordinate: x1, z1, gamma1, x2 and so on."""
    numbers = range(1, spine.num_vertebrae + 1)
    return [f"{name}{number}" for number in numbers for name in POSE_COORDINATES[dimension]]


def _sort_columns(table: Table, spine: Spine) -> tuple[dict[str, _Column], list[_Column]]:
    """The columns of time and pose by name, and the others."""
    valid, allowed = ["time", *_names(spine, spine.dimension)], {"time", *_names(spine, 3)}
    columns: dict[str, _Column] = {}
    others = []
    for position, text in enumerate(table.header):
        column = _Column(position, text, heading := headings.parse_heading(text))
        only = "1" * (spine.num_vertebrae == 1 and heading.name != "time")
        name = heading.name + (heading.number or only)
        if heading.is_known and name in columns and not _counts_rows(table, columns[name]):
            cause = f"{name} appears twice, as {columns[name].text!r} and {text!r}. Remove one."
            raise LineError(table.line, cause)
        if heading.is_known and name in allowed:
            columns[name] = column  # R calls its row numbers X when it reads them back.
        elif (heading.is_known and heading.name != "time") or heading.misspells:
            raise LineError(table.line, f"in {text!r}, {unknown('column', name, valid)}")
        else:
            others.append(column)

    absent = [name for name in valid if name not in columns]
    missing = {quantity_of(name.rstrip("0123456789")) for name in absent} - {"time"}
    unclear = [repr(c.text) for c in others if any(c.heading.may_be(kind) for kind in missing)]
    if unclear or "time" in absent or len(columns) < 2:
        doubt = f"It is not clear which coordinate and unit {', '.join(unclear[:8])} stand for. "
        raise LineError(
            table.line,
            f"the header {table.quoted} has no column for {', '.join(absent[:12])}. "
            f"{doubt * bool(unclear)}It needs 'time (s)' and one or more of "
            f"{', '.join(valid[1:13])}, each with its unit, as in 'x1 (mm)'. z is up, and gamma "
            "turns about y.",
        )
    return columns, others


def _cells(table: Table, column: _Column) -> list[tuple[int, str]]:
    at = column.position
    return [(line, cells[at] if at < len(cells) else "") for line, cells in table.rows]


def _counts_rows(table: Table, column: _Column) -> bool:
    cells = [cell for _, cell in _cells(table, column)]
    whole = bool(cells) and all(cell.isdecimal() and len(cell) < 16 for cell in cells)
    return whole and not column.heading.unit and bool((np.diff(np.array(cells, int)) > 0).all())


def _is_harmless(table: Table, column: _Column) -> bool:
    """Whether a column can be skipped with no warning: it is notes, empty, or a row number."""
    name = column.heading.name
    empty = not any(cell for _, cell in _cells(table, column))
    return name in _FREE_TEXT or empty or (name in _ROW_NUMBERS and _counts_rows(table, column))


def _check_rows(table: Table, others: list[_Column]) -> None:
    """A decimal comma between commas pushes a number along, into the notes or past the end."""
    if len(table.rows) < 2:
        raise LineError(table.line, "a reference needs two or more rows below the header.")
    width = max(position for position, text in enumerate(table.header) if text) + 1
    for line, cells in table.rows:
        if any(cells[width:]):
            raise LineError(
                line,
                "a value has no heading. Name its column or, if the numbers have decimal commas, "
                "separate the columns with semicolons.",
            )
    for column in others if table.delimiter == "," else ():
        for line, cell in _cells(table, column) if column.heading.name in _FREE_TEXT else ():
            if NUMBER.fullmatch(cell):
                raise LineError(line, f"the note {cell!r} is a bare number. Is it a decimal comma?")


def _values(table: Table, column: _Column) -> Array:
    """In SI units. The unit is the heading's, or is in each cell."""
    quantity, values = quantity_of(column.heading.name), []
    units, stated = UNITS[quantity], column.heading.unit
    cells = [(line, cell, _CELL.fullmatch(cell)) for line, cell in _cells(table, column)]
    in_cells = not stated and any(found and found["unit"] for _, _, found in cells)
    if not stated and not in_cells and quantity == "time":
        stated = "s"
    if not in_cells and stated not in units:
        example = f"{column.heading.name}{column.heading.number} ({next(iter(units))})"
        raise LineError(
            table.line,
            f"column {column.text!r} needs one of the units {EXAMPLE_UNITS[quantity]}, as in "
            f"{example!r}. The header is {table.quoted}.",
        )
    for line, cell, found in cells:
        number = float(found["number"].replace(",", ".")) if found else np.nan
        if not found or not abs(number) < 1e15:
            raise LineError(
                line, f"column {column.text!r} needs a plain, finite number, got {cell!r}."
            )
        unit = headings.normalized(found["unit"]) if found["unit"] else stated
        if unit not in units or units[unit] != units.get(stated, units[unit]):
            needed = f"its own unit, {stated}" if stated else f"a unit ({EXAMPLE_UNITS[quantity]})"
            raise LineError(
                line, f"column {column.text!r} needs a finite number in {needed}, got {cell!r}."
            )
        values.append(number * units[unit])
    return np.array(values)


def _check_decimal_marks(table: Table, columns: list[_Column]) -> None:
    """Refuse a file in which a point or a comma could be grouping thousands."""
    cells = sorted(cell for column in columns for cell in _cells(table, column))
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


def _require_zero(table: Table, column: _Column, values: Array) -> None:
    for row in np.flatnonzero(np.abs(values) > 1e-12)[:1]:
        line, cell = _cells(table, column)[row]
        raise LineError(
            line,
            f"column {column.text!r} is {cell}, but a planar spine moves only in x, z and gamma. "
            "If this is the height, name it z. Otherwise use a 3D spine.",
        )


def _distinct_rows(table: Table, times: Array, poses: Array) -> BoolArray:
    """The rows that are not a repeat of the one before."""
    steps, moved = np.diff(times), np.diff(poses, axis=0).any(axis=1)
    for row in np.flatnonzero((steps < 0) | ((steps == 0) & moved))[:1]:
        before, after = times[row : row + 2]
        cause = f"time must increase, but goes from {before:g} s to {after:g} s. Sort the rows."
        if before == after:
            cause = (
                f"the time {after:g} s has two different poses. Remove one, or save more decimals."
            )
        raise LineError(table.rows[row + 1][0], cause)
    if not steps.any():
        raise LineError(table.line, "a reference needs two or more rows with different times.")
    return np.append(True, steps > 0)
