"""Logs of a rig: the commands that it was sent, and whatever was measured, against time."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spine_gym.arrays import Array, BoolArray
from spine_gym.checks import unknown
from spine_gym.errors import InputError
from spine_gym.files import columns
from spine_gym.files.columns import Column
from spine_gym.files.headings import quantity_of, words_of
from spine_gym.files.series import TIME, Wanted, read_columns, warn_of_skipped
from spine_gym.files.spine_file import load_spine
from spine_gym.files.table import LineError, Table
from spine_gym.files.text import PathLike, write_csv
from spine_gym.mechanics.assembly import POSE_COORDINATES
from spine_gym.mechanics.spine import Spine
from spine_gym.mechanics.spools import spools_of
from spine_gym.mechanics.structure import structure_of

MAX_LOG_BYTES, MAX_LOG_ROWS = 128 * 2**20, 500_000
MAX_LOG_SECONDS = 4 * 3600.0
_LARGEST_ROOM = 50.0  # m
_UNITS = {"time": "s", "length": "m", "angle": "rad", "force": "N"}
_GREEK = {"theta": "θ", "gamma": "γ", "phi": "φ"}  # noqa: RUF001


@dataclass(frozen=True, eq=False)
class Log:
    """One run of a rig, in SI units, with a row for each time. NaN marks a missing sample.

    The rig starts at rest under the first command. A row's measurements are taken before its
    command has any effect.

    Attributes:
        times: (T,), which never decrease. The clock may start anywhere.
        commands: (T, motors): rest lengths, or the positions of few motors. Each holds until
            that motor's next.
        poses: (T, Q): each vertebra's pose in turn, as the camera saw it.
        tensions: (T, C)
        name: What messages and figures call it.
    """

    times: Array
    commands: Array
    poses: Array
    tensions: Array
    name: str = "the log"

    @property
    def readings(self) -> Array:
        """(T, Q + C): the poses, and then the tensions."""
        return np.hstack([self.poses, self.tensions])

    @property
    def clock(self) -> Array:
        """The seconds since the first row, to 10 µs, so that they are the same from any origin."""
        return np.asarray(np.round(self.times - self.times[0], 5))

    def held_commands(self) -> Array:
        """Return (T, C): the command that is in force from each row on."""
        is_given = ~np.isnan(self.commands)
        rows = np.where(is_given, np.arange(len(self.times))[:, None], is_given.argmax(axis=0))
        return np.take_along_axis(self.commands, np.maximum.accumulate(rows), axis=0)


def log_columns(spine: Spine) -> list[Wanted]:
    """Return the columns in the order in which they are written."""
    poses = []
    for number in range(1, spine.num_vertebrae + 1):
        for name in POSE_COORDINATES[spine.dimension]:
            endings = (str(number), "") if spine.num_vertebrae == 1 else (str(number),)
            others = tuple(each + end for each in (name, _GREEK.get(name, name)) for end in endings)
            poses.append(Wanted(f"{name}{number}", quantity_of(name), others))
    what = "position" if spine.motors else "rest length"
    commands = [Wanted(f"{name} {what}", "length") for name in spine.motor_names]
    tensions = [Wanted(f"{cable.name} tension", "force") for cable in spine.cables]
    return [TIME, *commands, *poses, *tensions]


def log_header(spine: Spine) -> list[str]:
    return [f"{column.name} ({_UNITS[column.quantity]})" for column in log_columns(spine)]


def log_row(time: float, values: Array) -> list[object]:
    """Return one row's cells, from its commands, poses and tensions."""
    return [float(time), *("" if np.isnan(v) else float(f"{v:.9g}") for v in values.tolist())]


def write_log(path: PathLike, spine: PathLike | Spine, log: Log) -> None:
    """Write a log as CSV, with a column for every command, pose coordinate and tension."""
    rows = map(log_row, log.times, np.hstack([log.commands, log.readings]))
    write_csv(path, [log_header(load_spine(spine)), *rows])


def read_log(source: PathLike | Log, spine: PathLike | Spine) -> Log:
    """Read a log of this spine from a CSV file. A `Log` is checked, and passes through."""
    spine = load_spine(spine)
    cables, poses = spine.num_cables, len(structure_of(spine).rest_pose)
    motors = len(spine.motor_names)
    if isinstance(source, Log):
        shapes = [np.shape(each) for each in (source.commands, source.poses, source.tensions)]
        if shapes != [(np.size(source.times), size) for size in (motors, poses, cables)]:
            raise InputError(
                f"{source.name} needs {motors} commands, {poses} pose coordinates and {cables} "
                f"tensions for each of its {np.size(source.times)} times. Its shapes are {shapes}."
            )
        if fault := _fault(source, spine):
            raise InputError(f"{source.name}, row {fault[0]}: {fault[1]}")
        return source
    path, wanted = Path(source), log_columns(spine)
    with columns.opened_table(path, MAX_LOG_BYTES, MAX_LOG_ROWS) as table:
        turns = [Wanted(f"{m.name} angle", "angle", (f"{m.name} position",)) for m in spine.motors]
        found, others = read_columns(table, wanted + turns, gaps=True)
        found |= _from_angles(table, spine, found)
        _check_header(table, wanted, found, others, motors)
        blank = np.full(len(table.rows), np.nan)
        values = np.column_stack([found.get(column.name, blank) for column in wanted[1:]])
        commands, seen, tensions = np.split(values, [motors, motors + poses], axis=1)
        log = Log(found["time"], commands, seen, tensions, str(path))
        if fault := _fault(log, spine):
            raise LineError(table.rows[fault[0]][0], fault[1])
        far = _far_away(log.poses, spine)
        if len(rows := np.flatnonzero(far.any(axis=1))):
            log.poses[far] = np.nan
            warnings.warn(
                f"{path}, line {table.rows[rows[0]][0]}: a pose is far out of reach, and "
                f"counts as missing. The rows with such a value number {len(rows)}. Leave a "
                "missing sample empty.",
                stacklevel=2,
            )
    warn_of_skipped(path, others)
    return log


def _from_angles(table: Table, spine: Spine, found: dict[str, Array]) -> dict[str, Array]:
    """Return the position of each motor whose angle the log gives."""
    positions = {}
    for motor in (each for each in spine.motors if f"{each.name} angle" in found):
        if f"{motor.name} position" in found:  # The angle is then a reading, and not the command.
            continue
        if motor.spool_radius is None:
            raise LineError(
                table.line,
                f"the command of motor {motor.name} is an angle. Give that motor a spool_radius in "
                "the spine file, or give its position as a length.",
            )
        positions[f"{motor.name} position"] = motor.spool_radius * found[f"{motor.name} angle"]
    return positions


def _check_header(
    table: Table, wanted: list[Wanted], found: dict[str, Array], others: list[Column], motors: int
) -> None:
    names = [column.name for column in wanted]
    for column in others:  # Skipping one of these would drop a measurement without a word.
        is_ours = {"tension", "rest"} & set(words_of(column.text))
        if is_ours or column.heading.is_known or column.heading.misspells:
            raise LineError(table.line, unknown("column", column.text, names))
    if missing := [name for name in names[: 1 + motors] if name not in found]:
        raise LineError(
            table.line,
            f"the header {table.quoted} has no column for {', '.join(missing[:8])}. A log needs "
            f"'time (s)', and a command for each motor, as in '{names[1]} (m)'.",
        )


def _fault(log: Log, spine: Spine) -> tuple[int, str] | None:
    """Return the first row that cannot be right, and what is wrong with it."""
    times = log.times
    if len(times) < 2 or not np.isfinite(times).all() or not np.ptp(times):
        return 0, "a log needs two or more rows with different, finite times."
    for row in np.flatnonzero(np.diff(times) < 0)[:1]:
        step = f"from {times[row]:.15g} s to {times[row + 1]:.15g} s"
        return row + 1, f"time must not go back, but goes {step}. Sort the rows."
    for row in np.flatnonzero(times - times[0] > MAX_LOG_SECONDS)[:1]:
        return row, (
            f"this is {times[row] - times[0]:.0f} s after the first row, and a log may last "
            f"{MAX_LOG_SECONDS:.0f} s. Check the unit of time, or record shorter runs."
        )
    for row in np.flatnonzero(np.isinf(log.readings).any(axis=1))[:1]:
        return row, "a measurement is infinite. Leave a missing sample empty."
    return _command_fault(log, spine) or _scale_fault(log.poses, spine)


def _command_fault(log: Log, spine: Spine) -> tuple[int, str] | None:
    spools, travel = spools_of(spine), structure_of(spine).travel
    sizes = spools.ranges if spine.motors else spools.built
    for name, size, own in zip(spine.motor_names, sizes, log.commands.T, strict=True):
        if not len(rows := np.flatnonzero(~np.isnan(own))):
            kind = "motor" if spine.motors else "cable"
            return 0, f"{kind} {name} is never commanded. Give its command in some row."
        if spine.motors:
            for row in np.flatnonzero(np.abs(own) > 2 * size)[:1]:
                return row, (
                    f"a position of {own[row]:g} m cannot be right for motor {name}, whose range "
                    f"is ±{size:.3g} m. Check the unit."
                )
            continue
        # A cable may be wound in to nothing, but not at the start or in one jump.
        vanishes = (own[rows] < 0.01 * size) & (np.append(size, own[rows[:-1]]) > size / 2)
        for row in rows[vanishes | (own[rows] < 0) | (own[rows] > 2 * size + 2 * travel)][:1]:
            return row, (
                f"a rest length of {own[row]:g} m cannot be right for cable {name}, which is "
                f"{size:.3g} m long. Check the unit, give rest lengths and not retractions, and "
                "leave a missing command empty."
            )
    return None


def _scale_fault(poses: Array, spine: Spine) -> tuple[int, str] | None:
    """These tests hold in any camera's frame."""
    structure = structure_of(spine)
    for column in np.flatnonzero(~np.isnan(poses).all(axis=0) & (structure.is_angle == 0)):
        low, middle, high = np.nanpercentile(poses[:, column], (35, 50, 65))
        if high - low > 2 * structure.length or abs(middle) > _LARGEST_ROOM:
            name = log_columns(spine)[1 + len(spine.motor_names) + column].name
            return int(np.argmax(~np.isnan(poses[:, column]))), (
                f"{name} is mostly from {low:.4g} to {high:.4g} m, which cannot be right for a "
                f"spine of {structure.length:.3g} m. Check the unit in its heading, and leave a "
                "missing sample empty."
            )
    return None


def _far_away(poses: Array, spine: Spine) -> BoolArray:
    """Find marks such as -9999, which some programs write for a missing sample."""
    structure = structure_of(spine)
    middles = np.nanmedian(np.where(np.isnan(poses).all(axis=0), 0.0, poses), axis=0)
    return np.asarray(
        np.abs(poses - middles) > np.where(structure.is_angle, 15.0, 5 * structure.length)
    )
