"""Reads a trajectory from a table of text. It never guesses a unit or an axis."""

import warnings
from pathlib import Path

import numpy as np

from spine_gym.arrays import Array
from spine_gym.checks import unknown
from spine_gym.files import headings
from spine_gym.files.columns import (
    Column,
    cells_of,
    check_decimal_marks,
    check_rows,
    counts_rows,
    distinct_rows,
    is_harmless,
    opened_table,
    values_of,
)
from spine_gym.files.headings import quantity_of
from spine_gym.files.series import warn_of_skipped
from spine_gym.files.table import LineError, Table
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.structure import structure_of


def read_reference_csv(path: Path, spine: Spine) -> tuple[Array, Array]:
    """Times (T,) and poses (T, Q), in SI units. A coordinate with no column stays at rest."""
    names = _names(spine, spine.dimension)
    with opened_table(path) as table:
        columns, others = _sort_columns(table, spine)
        check_rows(table, others)
        values = {
            name: values_of(table, column, quantity_of(column.heading.name), column.heading.unit)
            for name, column in columns.items()
        }
        check_decimal_marks(table, list(columns.values()))
        for name in values.keys() - {"time", *names}:
            _require_zero(table, columns[name], values.pop(name))
        rest = zip(names, structure_of(spine).rest_pose, strict=True)
        times = values["time"]
        poses = np.column_stack([values.get(name, np.full_like(times, x)) for name, x in rest])
        kept = distinct_rows(table, times, poses)
    warn_of_skipped(path, [column for column in others if not is_harmless(table, column)])
    if absent := [name for name in names if name not in values]:
        warnings.warn(f"{path} has no column for {', '.join(absent)}: held at rest.", stacklevel=2)
    return times[kept], poses[kept]


def _names(spine: Spine, dimension: int) -> list[str]:
    """The name of each pose coordinate: x1, z1, gamma1, x2 and so on."""
    numbers = range(1, spine.num_vertebrae + 1)
    return [f"{name}{number}" for number in numbers for name in POSE_COORDINATES[dimension]]


def _sort_columns(table: Table, spine: Spine) -> tuple[dict[str, Column], list[Column]]:
    """The columns of time and pose by name, and the others."""
    valid, allowed = ["time", *_names(spine, spine.dimension)], {"time", *_names(spine, 3)}
    columns: dict[str, Column] = {}
    others = []
    for position, text in enumerate(table.header):
        column = Column(position, text, heading := headings.parse_heading(text))
        only = "1" * (spine.num_vertebrae == 1 and heading.name != "time")
        name = heading.name + (heading.number or only)
        if heading.is_known and name in columns and not counts_rows(table, columns[name]):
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


def _require_zero(table: Table, column: Column, values: Array) -> None:
    for row in np.flatnonzero(np.abs(values) > 1e-12)[:1]:
        line, cell = cells_of(table, column)[row]
        raise LineError(
            line,
            f"column {column.text!r} is {cell}, but a planar spine moves only in x, z and gamma. "
            "If this is the height, name it z. Otherwise use a 3D spine.",
        )
