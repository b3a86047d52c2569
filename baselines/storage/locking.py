"""Keeps two processes from writing to one folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from spine_gym import InputError


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder. The system releases it if the process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise InputError(
                f"another process is writing to {folder}. Wait for it, or choose another folder."
            ) from None
        yield
