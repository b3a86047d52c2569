"""The files on which a policy's results depend, so that a sweep can tell when they have changed."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from baselines import user_code
from baselines.user_code import file_digest, is_users

_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib", "~/.cache")
_MOST_IN_FOLDER = 1000


@dataclass
class Usage:
    """The hash of each module and file that a policy read, and the files that it wrote."""

    read: dict[str, str] = field(default_factory=dict)
    written: set[str] = field(default_factory=set)


_listeners: list[list[tuple[str, bool]]] = []


@cache
def _listen_for_opens() -> None:
    """Python cannot remove an audit hook, so only a sweep's worker processes install one."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _listeners and not isinstance(arguments[0], int):
            writing = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            _listeners[-1].append((os.path.abspath(os.fsdecode(arguments[0])), writing))  # noqa: PTH100

    sys.addaudithook(hook)


@contextmanager
def watching() -> Iterator[Usage]:
    """Import the user's modules afresh, and note what the block imports and opens from Python."""
    _listen_for_opens()
    user_code.forget()
    usage, started = Usage(), time.time()
    _listeners.append([])
    try:
        with user_code.tracking_imports():
            yield usage
    finally:
        opened = _listeners.pop()
    for name, writing in dict.fromkeys(opened):
        path = Path(name).resolve()
        if _is_data(path):
            if writing or (path.exists() and path.stat().st_mtime >= started):
                usage.written.add(portable(path))
            else:
                usage.read[portable(path)] = file_digest(path)
    modules = {portable(path): known for path, known in user_code.imported_files().items()}
    usage.written -= modules.keys()
    usage.read |= modules


def named_files(value: object) -> dict[str, str]:
    """The hash of each file that options name, or that is in a folder which they name."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return {name: known for item in items for name, known in named_files(item).items()}
    if not isinstance(value, str) or not value or not os.path.exists(value):  # noqa: PTH110
        return {}
    path = Path(value).resolve()
    files = [path]
    if path.is_dir():  # A folder that holds the current one is a place, not an input.
        inside = () if Path.cwd().is_relative_to(path) else path.rglob("*")
        files = [file for file, _ in zip(inside, range(_MOST_IN_FOLDER), strict=False)]
    return {portable(file): file_digest(file) for file in files if file.is_file()}


def changed_files(hashes: dict[str, str]) -> list[str]:
    return [name for name, known in hashes.items() if file_digest(Path(name)) != known]


def portable(path: Path) -> str:
    """Relative to the current folder if it is inside it, so that a project can be moved."""
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def _is_data(path: Path) -> bool:
    system = any(path.is_relative_to(Path(folder).expanduser()) for folder in _SYSTEM_FOLDERS)
    cached = ".pyc" in path.suffixes
    return is_users(path) and not (system or cached or path.is_dir())
