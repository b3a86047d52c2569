"""One episode of a sweep, as a job that any process or machine can run."""

import hashlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.documents import Document
from baselines.evaluation.metrics import episode_metrics
from baselines.evaluation.rollout import make_env, prepare, run_episode
from baselines.extras import require_extra
from spine_gym import InputError, Reference
from spine_gym.mechanics.spine import POSE_COORDINATES

_TRACE_POINTS = 150


@dataclass(frozen=True)
class Job:
    """Attributes: `variant` counts the training seeds of `policy`, and `source` is that one's."""

    policy: str
    variant: int
    env: str
    scale: float
    seed: int
    source: str
    policy_options: dict[str, Any]
    env_options: dict[str, Any]

    @property
    def key(self) -> Document:
        return {name: getattr(self, name) for name in ("policy", "variant", "env", "scale", "seed")}

    @property
    def file_name(self) -> str:
        return f"{hashlib.sha256(repr(self.key).encode()).hexdigest()[:20]}.json"


class _Unbuildable:
    """Stands in for a policy whose constructor raised, so that its episode fails like any other."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        raise self._error

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        raise self._error


def run_job(job: Job) -> tuple[Job, Document]:
    """A fresh environment and policy each time, so that no result depends on the order of jobs."""
    try:
        env, policy = prepare(job.env, job.env_options, job.source, job.policy_options)
    except InputError:
        raise  # A file that this worker cannot see is no fault of the policy's.
    except Exception as error:
        env, policy = make_env(job.env, job.env_options), _Unbuildable(error)
    episode = run_episode(env, policy, job.seed)
    rows = slice(None, None, -(-env.task.steps // _TRACE_POINTS))
    spine = env.task.spine
    # The top vertebra's motion across the spine: x, unless the spine lies along x.
    axis = np.abs(np.subtract(spine.bodies[-1].position, spine.bodies[0].position))
    across = 0 if axis[0] <= axis[-1] else spine.dimension - 1
    column = across - 2 * len(POSE_COORDINATES[spine.dimension])
    trace = {
        "time_s": episode.times,
        "position_mm": 1e3 * episode.states[:, column],
        "target_mm": 1e3 * episode.target_states[:, column],
        "error_mm": 1e3 * episode.position_error.max(axis=1),
    }
    sampled = {name: np.round(values[rows], 4).tolist() for name, values in trace.items()}
    return job, job.key | episode_metrics(env.task, episode) | {"trace": sampled}


def run_locally(jobs: list[Job], workers: int) -> Generator[tuple[Job, Document]]:
    if workers == 1:
        yield from map(run_job, jobs)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        for future in as_completed([pool.submit(run_job, job) for job in jobs]):
            yield future.result()
    except BrokenProcessPool:
        raise InputError(
            "a worker process died. Finished episodes are saved: run the same command to go on, "
            "with --workers 1 to see the cause."
        ) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_on_cluster(jobs: list[Job], address: str) -> Generator[tuple[Job, Document]]:
    require_extra("cluster", "--scheduler")
    import distributed

    try:
        client = distributed.Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        for future in distributed.as_completed(client.map(run_job, jobs, pure=False)):
            yield future.result()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and exit with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
