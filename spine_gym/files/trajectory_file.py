"""Reads a reference from a CSV file, as spreadsheets and people write one."""

import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import unknown
from spine_gym.errors import InputError
from spine_gym.files.text import read_text
from spine_gym.mechanics.spine import POSE_COORDINATES, Spine
from spine_gym.mechanics.structure import structure_of

MAX_FILE_BYTES = 32 * 2**20
MAX_ROWS = 200_000
_MAX_TITLE_LINES = 100

_TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3}
_LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180, "°": math.pi / 180}
_FREE_TEXT = ("note", "notes", "comment", "comments", "remark", "remarks", "label")
_HEADING = re.compile(r"([a-z]+)[ _-]*(\d{0,4})[ _/-]*[(\[]? *([a-z°]*) *[)\]]?")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_Row = tuple[int, list[str]]


class _LineError(Exception):
    """Arguments: the line number, and the cause."""


def _pose_columns(spine: Spine) -> list[str]:
    """The name of each pose coordinate: x1, z1, gamma1, x2 and so on."""
    names = POSE_COORDINATES[spine.dimension]
    return [f"{name}{j + 1}" for j in range(spine.num_vertebrae) for name in names]


def read_reference_csv(path: Path, spine: Spine) -> tuple[Array, Array]:
    """Times (T,) and poses (T, Q), in SI units. A coordinate with no column stays at rest."""
    # A wrong code page cannot change a number: at worst it gives an unknown heading.
    lines = read_text(path, MAX_FILE_BYTES, code_page="cp1252").split("\n")
    try:
        table = _parse(lines, spine)
    except _LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None
    times, rest = (
        table["time"],
        dict(zip(_pose_columns(spine), structure_of(spine).rest_pose, strict=True)),
    )
    if absent := [name for name in rest if name not in table]:
        warnings.warn(f"{path} has no column for {', '.join(absent)}: held at rest.", stacklevel=2)
    return times, np.column_stack([table.get(n, np.full_like(times, x)) for n, x in rest.items()])


def _parse(lines: list[str], spine: Spine) -> dict[str, Array]:
    start, delimiter = _find_header(lines)
    numbers = [n for n in range(start, len(lines)) if lines[n].strip(' \t,;|"\xa0')]
    if len(numbers) > MAX_ROWS + 1:
        raise _LineError(numbers[MAX_ROWS + 1] + 1, f"more than the limit of {MAX_ROWS} rows.")
    header, *rows = ((n + 1, _cells(lines[n], delimiter, n + 1)) for n in numbers)
    columns = _columns(header, spine)
    if len(rows) < 2:
        raise _LineError(header[0], "a reference needs two or more rows below the header.")
    used = [position for position, _ in columns.values()]
    rows = [_used_cells(row, header[1], used, delimiter) for row in rows]
    _check_decimal_marks(rows, delimiter)
    values = np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
    values *= [scale for _, scale in columns.values()]
    table = dict(zip(columns, values.T, strict=True))
    times = table["time"]
    if len(stalls := np.flatnonzero(np.diff(times) <= 0)):
        before, after = times[stalls[0] : stalls[0] + 2]
        cause = f"time must increase, but goes from {before:g} s to {after:g} s. Sort the rows."
        raise _LineError(rows[stalls[0] + 1][0], cause)
    return table


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise _LineError(number, f"not valid CSV: {error}.") from None
    return [cell.strip().replace("\u2212", "-") for cell in cells]


def _heading(cell: str) -> tuple[str, str, str]:
    """(coordinate, vertebra number, unit), or the whole text if it has no such form."""
    text = " ".join(unicodedata.normalize("NFKC", cell).lower().lstrip("#").split())
    found = _HEADING.fullmatch(text)
    if not found:
        return text, "", ""
    return "time" if found[1] == "t" else found[1], found[2], found[3]


def _find_header(lines: list[str]) -> tuple[int, str]:
    """The line, below any title, that names time and the most pose coordinates."""

    def candidates() -> Iterator[tuple[int, int, str]]:
        for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
            for delimiter in ",;\t|":
                names = [_heading(cell)[0] for cell in _cells(line, delimiter, index + 1)]
                score = sum(name in POSE_COORDINATES[3] for name in names)
                if len(names) > 1 and (score or "time" in names):
                    yield score + ("time" in names), index, delimiter

    best = max(candidates(), key=lambda candidate: candidate[0], default=None)
    if best is None:
        raise _LineError(
            1,
            "found no header. It names a time column and pose columns, with units, as in "
            "'time (s), x1 (mm), gamma1 (deg)', between commas, semicolons or tabs.",
        )
    return best[1], best[2]


def _columns(header: _Row, spine: Spine) -> dict[str, tuple[int, float]]:
    """The position in a row, and the factor to SI units, of each named column."""
    line, valid = header[0], ["time", *_pose_columns(spine)]
    columns = {}
    for position, cell in enumerate(header[1]):
        if not cell or cell.lower() in _FREE_TEXT:
            continue
        coordinate, vertebra, unit = _heading(cell)
        if coordinate == "time":
            units, unit = _TIME_UNITS, unit or "s"
        else:
            units = _LENGTH_UNITS if coordinate in ("x", "y", "z") else _ANGLE_UNITS
            vertebra = vertebra or "1" * (spine.num_vertebrae == 1)
        name = coordinate + vertebra
        if name not in valid:
            cause = f"in {cell!r}, {unknown('column', name, valid)} Free text goes under 'notes'."
            raise _LineError(line, cause)
        if name in columns:
            raise _LineError(line, f"column {name!r} appears twice. Remove one.")
        if unit not in units:
            example = f"{name} ({next(iter(units))})"
            cause = f"column {cell!r} needs one of the units {', '.join(units)}, as in {example!r}."
            raise _LineError(line, cause)
        columns[name] = (position, units[unit])
    if "time" not in columns or len(columns) < 2:
        raise _LineError(line, "the header needs 'time (s)' and at least one pose column.")
    return columns


def _used_cells(row: _Row, header: list[str], used: list[int], delimiter: str) -> _Row:
    line, cells = row
    kept = [cells[position] if position < len(cells) else "" for position in used]
    if any(cell and not heading for cell, heading in zip_longest(cells, header)):
        raise _LineError(
            line,
            "a value has no heading. Name its column or, if the numbers have decimal commas, "
            "separate the columns with semicolons.",
        )
    notes = [cell for i, cell in enumerate(cells) if i not in used and _NUMBER.fullmatch(cell)]
    if notes and delimiter == ",":  # A decimal comma would have pushed a number along to there.
        raise _LineError(line, f"the note {notes[0]!r} is a bare number. Is it a decimal comma?")
    for position, cell in zip(used, kept, strict=True):
        if not _NUMBER.fullmatch(cell) or not abs(float(cell.replace(",", "."))) < 1e15:
            cause = f"column {header[position]!r} needs a plain, finite number, got {cell!r}."
            raise _LineError(line, cause)
    return line, kept


def _check_decimal_marks(rows: list[_Row], delimiter: str) -> None:
    """Refuse a file in which a point or a comma could be grouping thousands."""
    points, commas = (
        [(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ".,"
    )
    if points and commas:
        line, cell = min(points, commas, key=len)[0]
        raise _LineError(line, f"{cell!r} mixes decimal points with decimal commas. Use one kind.")
    doubtful = commas or (points if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise _LineError(
            line,
            f"{cell!r} could have decimals or grouped thousands. Save the numbers without "
            "grouping, or with other than three decimals.",
        )
