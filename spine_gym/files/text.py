"""Reading text as people save it, and writing files atomically."""

import csv
import io
import math
import os
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from charset_normalizer import from_bytes

from spine_gym.errors import InputError

PathLike = str | os.PathLike[str]

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 0.0)  # s
# A table of numbers has too few words to tell one legacy code page from another.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text, with "\\n" line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB.")
    text = str(from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf).best())
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(scratch, target)
    except OSError as error:
        if error.filename is None or Path(error.filename) == scratch:
            error.filename = str(target)  # The user has never heard of the scratch file.
        raise
    finally:
        scratch.unlink(missing_ok=True)


def _replace(scratch: Path, target: Path) -> None:
    """Windows cannot replace a file that is open. A scanner or an indexer lets go in a moment."""
    for pause in _PAUSES:
        try:
            scratch.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    kept = scratch.replace(target.with_name(f"{target.stem}.new{target.suffix}"))
    raise InputError(
        f"{target} cannot be replaced, most likely because another program has it open. Close it "
        f"there. The new content is in {kept}."
    )


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_csv(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Write rows. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if formula else value

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(cell, row) for row in rows)
    write_text(path, buffer.getvalue())
