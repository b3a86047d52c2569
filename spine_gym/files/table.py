"""Finds the header and the rows in delimited text, whichever program wrote it."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from spine_gym.files.headings import UNITS, is_unit, normalized, parse_heading

MAX_ROWS = 200_000
_MAX_TITLE_LINES, _MAX_HEADER_CHARACTERS = 100, 50_000
_DELIMITERS = ",;\t| "
_COMMENT = re.compile(r"\s*(#|%|//)+\s?")
# Between spaces: a quoted cell, or a word with any bracketed unit that follows it.
_SPACED_CELL = re.compile(r'"([^"]*)"|([^\s"]+(?:\s+[(\[][^)\]]{0,40}[)\]])?)')
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)

Row = tuple[int, list[str]]  # The number of its first line, and its cells


class LineError(Exception):
    """Arguments: the line number, and the cause."""


@dataclass(frozen=True)
class Table:
    """Attributes: `header` has any row of units joined on, and `quoted` is the line as written."""

    line: int
    header: list[str]
    quoted: str
    rows: list[Row]
    delimiter: str
    width: int = 0  # The cells that a row must have


def read_table(lines: list[str], max_rows: int = MAX_ROWS) -> Table:
    start, end, header, delimiter = _find_header(lines)
    quoted = repr(" ".join(lines[start:end]).strip()[:200])
    body = [n for n in range(end, len(lines)) if lines[n].strip(' \t,;|"\xa0')]
    if len(body) > max_rows and not any('"' in lines[n] for n in body):
        raise LineError(body[max_rows] + 1, f"more than the limit of {max_rows} rows.")
    for index in body[:1]:
        units = _uncommented(lines[index]).replace('"', "")
        cells = next(_records([units], 0, delimiter), (0, 0, []))[2]
        if _is_units_row(cells):
            named = itertools.zip_longest(header, cells, fillvalue="")
            header = [_with_unit(name, unit.strip("()[]")) for name, unit in named]
            end = index + 1
    data = [lines[n] for n in body[:20] if n >= end and not _COMMENT.match(lines[n])]
    delimiter = _data_delimiter(data, delimiter, len(header))
    rows: list[Row] = []
    for first, _, cells in _records(lines, end, delimiter):
        remark = _COMMENT.match(lines[first]) and not re.match(r"#[A-Z/0]+[!?,;\t]", lines[first])
        if any(cells) and not remark:
            rows.append((first + 1, cells))
            if len(rows) > max_rows:
                raise LineError(first + 1, f"more than the limit of {max_rows} rows.")
    # R's write.table gives its row names no heading.
    row_names = delimiter != "," or all(line.startswith('"') for line in data)
    if (
        row_names
        and rows
        and all(len(c) == len(header) + 1 and c[0].isdecimal() and c[-1] for _, c in rows)
    ):
        header = ["", *header]
    return Table(start + 1, header, quoted, rows, delimiter)


def _with_unit(name: str, unit: str) -> str:
    stated = parse_heading(name).unit
    agrees = any(units.get(stated, 0) == units.get(normalized(unit)) for units in UNITS.values())
    return f"{name} ({unit})" if name and unit and not agrees else name


def _uncommented(line: str) -> str:
    found = _COMMENT.match(line)
    return line[found.end() :] if found else line


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """Each record's first line and the line after its last, from 0, and its cells."""
    if delimiter == " ":
        for index in range(start, len(lines)):
            yield index, index + 1, _spaced(lines[index])
        return
    # The reader gets to the last entry only while a quote is open.
    source = itertools.chain((line + "\n" for line in lines[start:]), ["\0"])
    reader, first = csv.reader(source, delimiter=delimiter, skipinitialspace=True), start
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\0"):
                if first < len(lines):
                    raise LineError(first + 1, "a quote is opened and never closed.")
                return
            yield first, start + reader.line_num, [c.strip().replace("\u2212", "-") for c in cells]
            first = start + reader.line_num
    except csv.Error as error:
        raise LineError(first + 1, f"not valid CSV: {error}. Is a quote left open?") from None


def _spaced(line: str) -> list[str]:
    cells: list[str] = []
    for quoted, bare in _SPACED_CELL.findall(line.replace("\u2212", "-")):
        if cells and is_unit(normalized(bare)) and NUMBER.fullmatch(cells[-1]):
            cells[-1] += f" {bare}"
        else:
            cells.append(quoted or bare)
    return cells


def _find_header(lines: list[str]) -> tuple[int, int, list[str], str]:
    """The record, below any title, that names time and the most pose coordinates.

    Failing that, it is the last line above the numbers, so that an error can quote it.
    """
    best: tuple[int, int, list[str], str] | None = None
    best_score = 0.0
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        if len(line) > _MAX_HEADER_CHARACTERS:
            raise LineError(
                index + 1, f"longer than the limit of {_MAX_HEADER_CHARACTERS} characters."
            )
        for delimiter in _delimiters_of(lines, index):
            try:
                _, length, cells = next(
                    _records([_uncommented(line), *lines[index + 1 : index + 50]], 0, delimiter)
                )
            except (LineError, StopIteration):
                continue
            numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
            if len(cells) < 2 or 2 * numbers >= sum(map(bool, cells)) or _is_units_row(cells):
                continue
            headings = [parse_heading(cell) for cell in cells]
            known = {heading[:2] for heading in headings if heading.is_known}
            # Units and a real delimiter tell a header from a title that has the same words.
            score = len(known) + 0.01 * sum(bool(h.unit) for h in headings) + 1e-5 * index
            score += 1e-3 * len(cells) if delimiter != " " else -0.5 * (len(known) < len(cells) / 2)
            if score > best_score and (known or _is_above_numbers(lines, index)):
                best, best_score = (index, index + length, cells, delimiter), score
        if best and index > best[0] and best_score >= 2 and _is_above_numbers(lines, index - 1):
            break
    if best is None:
        raise LineError(
            1,
            "found no header. It names each column with its unit, as in 'time (s), x1 (mm)'.",
        )
    return best


def _delimiters_of(lines: list[str], index: int) -> str:
    """A mark that splits a line as it splits the numbers below is its delimiter."""
    pair = [_uncommented(lines[index]), *lines[index + 1 : index + 2]]
    for mark in _DELIMITERS[:-1] if len(pair) == 2 else "":
        with suppress(LineError, ValueError):
            (*_, header), (*_, cells) = _records(pair, 0, mark)
            if len(header) == len(cells) > 1 and sum(bool(NUMBER.fullmatch(c)) for c in cells) > 1:
                return mark
    return _DELIMITERS


def _is_above_numbers(lines: list[str], index: int) -> bool:
    below = (re.split(r'[\s,;|"]+', line.strip()[:1000]) for line in lines[index + 1 : index + 4])
    cells = next((row for row in below if any(row) and not _is_units_row(row)), [])
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells) > max(1, len(cells) / 2)


def _is_units_row(cells: list[str]) -> bool:
    words = [normalized(cell).strip("()[] ") for cell in cells]
    named = any(parse_heading(cell).is_known for cell in cells)
    return any(map(is_unit, words)) and not named and not any(map(NUMBER.match, words))


def _data_delimiter(data: list[str], delimiter: str, columns: int) -> str:
    """NumPy's savetxt puts spaces between numbers, whatever is in the header that it was given."""
    if not data or (delimiter != " " and delimiter in data[0]):
        return delimiter
    counts = {m: len(data[0].split(None if m == " " else m)) for m in delimiter + _DELIMITERS}
    return next((mark for mark, count in counts.items() if count == columns), delimiter)
