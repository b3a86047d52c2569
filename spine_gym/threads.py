"""Shares work among threads. It helps where NumPy or compiled code lets go of Python's lock."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

_BATCH = 16  # Robots: enough to share NumPy's overhead, and few enough for the processor's cache


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[int], None], threads: int) -> None:
    """Call `work` with each thread's number, and wait for them all. The caller is thread 0."""
    others = [_pool(os.getpid()).submit(work, thread) for thread in range(1, threads)]
    try:
        work(0)
    finally:
        for other in others:
            other.result()


def in_batches(work: Callable[[slice], None], count: int, threads: int) -> None:
    """Call `work` with slices that cover `count` robots."""
    batches = [slice(first, first + _BATCH) for first in range(0, count, _BATCH)]
    threads = max(min(threads, len(batches) // 2), 1)

    def run_share(thread: int) -> None:
        for batch in batches[thread::threads]:
            work(batch)

    in_parallel(run_share, threads)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads, and so needs a pool of its own."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 2), "spine-gym")
