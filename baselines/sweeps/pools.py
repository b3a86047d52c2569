"""Runs jobs side by side, on this machine or on a Dask cluster. Each runs in a `Worker`."""

import itertools
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from baselines.sweeps.jobs import Job, Result
from baselines.sweeps.worker import Worker, death_notice
from spine_gym import InputError
from spine_gym.extras import require_extra

Runner = Callable[[Iterable[Job]], Iterator[tuple[Job, Result]]]
_NO_WORKER_PATIENCE = 15.0  # s

# For each sweep, this process's workers: all of them, and those that are free.
_workers: dict[str, tuple[list[Worker], "queue.SimpleQueue[Worker]"]] = {}


def _run(sweep: str, folder: str, timeout: float | None, job: Job) -> Result:
    every, free = _workers.setdefault(sweep, ([], queue.SimpleQueue()))
    try:
        worker = free.get_nowait()
    except queue.Empty:
        every.append(worker := Worker(folder, timeout))
    try:
        return worker.run(job)
    finally:
        free.put(worker)


def _stop(sweep: str) -> None:
    for worker in _workers.pop(sweep, ([], None))[0]:
        worker.close()


@contextmanager
def local_pool(workers: int, timeout: float | None) -> Iterator[Runner]:
    sweep, threads = uuid.uuid4().hex, ThreadPoolExecutor(workers)
    run = partial(_run, sweep, str(Path.cwd()), timeout)
    try:
        yield partial(_as_finished, lambda job: threads.submit(run, job), lambda: workers)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        _stop(sweep)


@contextmanager
def cluster_pool(address: str, timeout: float | None) -> Iterator[Runner]:
    require_extra("cluster", "--scheduler")
    import distributed

    try:
        client = distributed.Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    sweep, last_seen = uuid.uuid4().hex, None
    run = partial(_run, sweep, str(Path.cwd()), timeout)

    def capacity() -> int:
        """Workers may be slow to join, but if all that have joined go, the sweep would hang."""
        nonlocal last_seen
        threads = sum(client.nthreads().values())
        if threads:
            last_seen = time.monotonic()
        elif last_seen and time.monotonic() - last_seen > _NO_WORKER_PATIENCE:
            raise death_notice(None)
        return 2 * threads + 1

    try:
        yield partial(_as_finished, lambda job: client.submit(run, job, pure=False), capacity)
    except (distributed.KilledWorker, distributed.client.FutureCancelledError, OSError):
        raise death_notice(None) from None
    finally:
        with suppress(Exception):  # A cluster that has gone has nothing left to stop.
            client.run(_stop, sweep, on_error="ignore", callback_timeout=1)
        client.close(timeout=1)


def _as_finished(
    submit: Callable[[Job], Any], capacity: Callable[[], int], jobs: Iterable[Job]
) -> Iterator[tuple[Job, Result]]:
    """Take jobs only as there is room for them, so that a long sweep needs no more memory."""
    finished: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()
    waiting = iter(jobs)
    running: set[Any] = set()
    while True:
        for job in itertools.islice(waiting, max(capacity() - len(running), 0)):
            running.add(future := submit(job))
            future.add_done_callback(lambda future, job=job: finished.put((job, future)))
        if not running:
            return
        with suppress(queue.Empty):
            job, future = finished.get(timeout=0.25)
            running.remove(future)
            result = future.result()
            for message in result.warnings:
                warnings.warn(message, stacklevel=1)
            yield job, result
