"""Reads named columns from a table of text: commands against time, and the heights of a terrain."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import unknown
from spine_gym.files import columns
from spine_gym.files.columns import Column
from spine_gym.files.headings import ALL_UNITS, parse_heading, words_of
from spine_gym.files.table import LineError, Table


class Wanted(NamedTuple):
    """A column to look for, by its name or by another. Case and punctuation mean nothing.

    Attributes:
        quantity: A key of `ALL_UNITS`.
    """

    name: str
    quantity: str
    other_names: tuple[str, ...] = ()


TIME = Wanted("time", "time", ("t", "timestamp"))


def read_columns(
    table: Table, wanted: list[Wanted], gaps: bool = False
) -> tuple[dict[str, Array], list[Column]]:
    """Return the wanted columns that the table has, by name and in SI units, and any others that
    hold data. With `gaps`, a cell other than the time may be empty, and gives NaN."""
    found: dict[str, tuple[Column, str, str]] = {}
    others = []
    for position, text in enumerate(table.header):
        column = Column(position, text, parse_heading(text))
        matches = [(w, unit) for w in wanted if (unit := _unit_after(w, text)) is not None]
        # Names that differ only in case or punctuation are told apart by their exact spelling.
        matches = [match for match in matches if text.startswith(match[0].name)] or matches
        if not matches:
            others.append(column)
            continue
        (name, quantity, _), unit = matches[0]
        if name in found and not columns.counts_rows(table, found[name][0]):
            twice = f"{name} appears twice, as {found[name][0].text!r} and {text!r}. Remove one."
            raise LineError(table.line, twice)
        found[name] = column, quantity, unit
    columns.check_rows(table, others)
    values = {
        name: columns.values_of(table, *own, gaps=gaps and name != TIME.name)
        for name, own in found.items()
    }
    columns.check_decimal_marks(table, [own[0] for own in found.values()])
    return values, [column for column in others if not columns.is_harmless(table, column)]


def read_series(path: Path, wanted: list[Wanted]) -> tuple[Array, Array]:
    """Return times (T,) and values (T, wanted). A column that the file lacks is zero."""
    names = [each.name for each in wanted]
    with columns.opened_table(path) as table:
        found, others = read_columns(table, [TIME, *wanted])
        if others and len(found) <= len(wanted):  # It could be a missing column, misspelt.
            raise LineError(table.line, unknown("column", others[0].text, ["time", *names]))
        if "time" not in found or len(found) < 2:
            raise LineError(
                table.line,
                f"the header {table.quoted} needs 'time (s)' and one or more of "
                f"{', '.join(names)}, each with its unit.",
            )
        values = np.column_stack([found.get(name, 0.0 * found["time"]) for name in names])
        kept = columns.distinct_rows(table, found["time"], values)
    warn_of_skipped(path, others)
    return found["time"][kept], values[kept]


def read_height_grid(path: Path) -> tuple[Array, tuple[float, float], tuple[float, float]]:
    """Return heights by y and then x, their spacing along x and y, and the middle of the grid."""
    wanted = [Wanted("x", "length"), Wanted("y", "length"), Wanted("z", "length", ("height",))]
    with columns.opened_table(path) as table:
        found, others = read_columns(table, wanted)
        if len(found) < len(wanted):
            raise LineError(
                table.line,
                f"a terrain needs the columns 'x (m)', 'y (m)' and 'z (m)', with a row for each "
                f"point of a grid. The header is {table.quoted}.",
            )
        (xs, across), (ys, along) = (_grid_axis(table, name, found[name]) for name in "xy")
        places = along * len(xs) + across
        if len(np.unique(places)) != len(places) or len(places) != len(xs) * len(ys):
            raise LineError(
                table.line,
                f"a grid of {len(xs)} by {len(ys)} points needs one row for each point, and "
                f"there are {len(places)} rows for {len(np.unique(places))} different points.",
            )
    warn_of_skipped(path, others)
    heights = found["z"][np.argsort(places)].reshape(len(ys), len(xs))
    spacing = np.ptp(xs) / (len(xs) - 1), np.ptp(ys) / (len(ys) - 1)
    return heights, spacing, ((xs[0] + xs[-1]) / 2, (ys[0] + ys[-1]) / 2)


def warn_of_skipped(path: Path, skipped: list[Column]) -> None:
    if skipped:
        names = ", ".join(repr(column.text) for column in skipped[:20])
        warnings.warn(f"{path}: skipped the columns {names}.", stacklevel=3)


def _grid_axis(table: Table, name: str, values: Array) -> tuple[Array, np.ndarray]:
    levels, places = np.unique(np.round(values, 7), return_inverse=True)
    gaps = np.diff(levels)
    if len(levels) < 2 or np.ptp(gaps) > 0.02 * gaps.mean():
        raise LineError(table.line, f"{name} must take two or more evenly spaced values.")
    return levels, places


def _unit_after(wanted: Wanted, text: str) -> str | None:
    """Return the unit in a heading that names this column, "" if it has none, or else None."""
    words = words_of(text)
    for name in map(words_of, (wanted.name, *wanted.other_names)):
        # MATLAB joins the words of a heading, so the spaces between them mean nothing.
        for split in range(1, len(words) + 1):
            rest = words[split:]
            unit = " ".join(rest[1:] if rest[:1] == ["in"] and rest[1:] else rest)
            if "".join(words[:split]) == "".join(name) and unit in (
                "",
                *ALL_UNITS[wanted.quantity],
            ):
                return unit
    return None
