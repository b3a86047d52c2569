"""Keeps two processes from writing to one folder or file."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spine_gym import InputError


def exclusive(folder: Path) -> AbstractContextManager[None]:
    """Hold a folder. The system releases it if the process is killed."""
    return _holding(folder / ".lock", folder, "folder")


def exclusive_file(path: Path) -> AbstractContextManager[None]:
    """Hold one file, through a hidden file beside it."""
    return _holding(path.with_name(f".{path.name}.lock"), path, "name")


@contextmanager
def _holding(lock: Path, held: Path, kind: str) -> Iterator[None]:
    lock.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(lock, timeout=0))
        except Timeout:
            raise InputError(
                f"another process is writing to {held}. Wait for it, or choose another {kind}."
            ) from None
        yield
