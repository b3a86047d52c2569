"""The files on which a policy's results depend, so that a sweep can tell when they have changed."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from baselines.contract import user_code
from baselines.contract.user_code import file_digest, is_users

_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib")
_COMPILED = {".pyc", ".nbi", ".nbc"}  # Python's and Numba's caches
_SPAWNING = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.fork")
_MOST_IN_FOLDER = 1000
_LARGE, _SETTLED = 2**20, 2.0  # Bytes, and seconds


@dataclass
class Usage:
    """The files that an episode used, each by the name under which it was opened.

    Attributes:
        read: The hash of each module and file that it only read.
        written: The hash, at its end, of each file that it both read and wrote. Such a file carries
            something from one episode to the next. A file that was only written is of no concern.
    """

    read: dict[str, str] = field(default_factory=dict)
    written: dict[str, str] = field(default_factory=dict)


@dataclass
class _Opened:
    read: dict[Path, str] = field(default_factory=dict)  # With its hash when it was first opened
    written: set[Path] = field(default_factory=set)
    has_spawned: bool = False


_listeners: list[_Opened] = []


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if _listeners and event in _SPAWNING:
        _listeners[-1].has_spawned = True
    if event != "open" or not _listeners or isinstance(arguments[0], int):
        return
    # Links are not followed, since the user may point one at another file.
    path, flags = Path(os.fsdecode(arguments[0])).absolute(), arguments[2]
    opened = _listeners[-1]
    if path in opened.read and not flags & (os.O_WRONLY | os.O_RDWR):
        return
    is_fresh = flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL) or path in opened.written
    if not is_fresh and path not in opened.read and _is_data(path):
        opened.read[path] = ""  # Hashing opens the file too, and must not come back here.
        opened.read[path] = _digest(path)
    if flags & (os.O_WRONLY | os.O_RDWR):
        opened.written.add(path)


@cache
def _listen_for_opens() -> None:
    """Python cannot remove an audit hook, so it is installed only once, and only when needed."""
    sys.addaudithook(_note)


@contextmanager
def watching() -> Iterator[Usage]:
    """Import the user's modules afresh, and note what the block imports and opens from Python."""
    _listen_for_opens()
    user_code.forget()
    usage, opened, started = Usage(), _Opened(), time.time()
    _listeners.append(opened)
    try:
        with user_code.tracking_imports():
            yield usage
    finally:
        _listeners.pop()
    for path, known in opened.read.items():
        by_child = opened.has_spawned and path.exists() and path.stat().st_ctime >= started - 0.01
        if path in opened.written or (by_child and path.suffix != ".py"):
            usage.written[portable(path)] = _digest(path)
        else:
            usage.read[portable(path)] = known
    usage.read |= {portable(path): known for path, known in user_code.imported_files().items()}


def _digest(path: Path) -> str:
    """Return a file's hash. A large one is not read again while the system shows no change."""
    try:
        status = path.stat()
    except OSError:
        return "missing"
    if status.st_size < _LARGE or time.time() - status.st_ctime < _SETTLED or os.name == "nt":
        return file_digest(path)
    return _remembered(path, status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=256)
def _remembered(path: Path, *status: int) -> str:
    """No program can set a file's time of last change, as it can the time of modification."""
    return file_digest(path)


def named_files(value: object) -> dict[str, str]:
    """The hash of each file that options name, or that is in a folder which they name."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return {name: known for item in items for name, known in named_files(item).items()}
    if not isinstance(value, str) or not value or not os.path.exists(value):  # noqa: PTH110
        return {}
    path = Path(value).absolute()
    files = [path]
    if path.is_dir():  # A folder that holds the current one is a place, not an input.
        inside = () if Path.cwd().is_relative_to(path.resolve()) else path.rglob("*")
        files = [file for file, _ in zip(inside, range(_MOST_IN_FOLDER), strict=False)]
    return {portable(file): file_digest(file) for file in files if file.is_file()}


def changed_files(hashes: dict[str, str]) -> list[str]:
    return [name for name, known in hashes.items() if _digest(Path(name)) != known]


def portable(path: Path) -> str:
    """Relative to the current folder if it is inside it, so that a project can be moved."""
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def _is_data(path: Path) -> bool:
    real = path.resolve()
    is_system = any(each.is_relative_to(top) for each in (path, real) for top in _SYSTEM_FOLDERS)
    if is_system or _COMPILED & set(path.suffixes) or not is_users(real):
        return False
    return path.is_file() or not path.exists()  # Reading a pipe would take a policy's input.
