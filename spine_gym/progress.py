"""Progress on standard error: a bar on a terminal, and now and then a plain line anywhere else."""

import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Self

from tqdm import tqdm

_DELAY, _LINE_INTERVAL = 2.0, 30.0  # s


class Progress:
    """Shows nothing for work that ends within two seconds."""

    def __init__(self, total: int, unit: str, done: int = 0) -> None:
        self._total, self._unit, self.done = total, unit, done
        self._bar = tqdm(
            total=total, initial=done, unit=unit, delay=_DELAY, leave=False, disable=None
        )
        self._next_line = time.monotonic() + _DELAY + 3.0
        self._note = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._bar.close()

    def advance(self, count: int = 1) -> None:
        self.done += count
        self._bar.update(count)
        if self._bar.disable and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _LINE_INTERVAL
            self.say(f"{self.done:,} of {self._total:,} {self._unit}s done. {self._note}".strip())

    def note(self, text: str) -> None:
        self._note = text
        self._bar.set_postfix_str(text, refresh=False)

    def say(self, text: str) -> None:
        tqdm.write(text, file=sys.stderr)


def stage_reporter() -> Callable[[str], None]:
    """A function that names each stage of a job as it starts, once the job has proved slow."""
    started = time.monotonic()

    def report(stage: str) -> None:
        if time.monotonic() - started > _DELAY / 2:
            print(f"Working out {stage}...", file=sys.stderr, flush=True)

    return report
