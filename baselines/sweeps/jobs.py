"""One episode of a sweep, as a job that any process or machine can run."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_name

from baselines.contract import user_code
from baselines.contract.policy import OtherTaskError, declared
from baselines.contract.sources import files_of
from baselines.environments import make_env, task_of
from baselines.evaluation.metrics import episode_metrics
from baselines.evaluation.practice import require_practice
from baselines.evaluation.rollout import Unbuildable, prepare_or_fail, run_episode
from baselines.storage.documents import Document, differences
from baselines.storage.versions import package_versions, source_digest
from baselines.task_identity import Same, TaskIdentity
from spine_gym import InputError
from spine_gym.tasks.base import BaseTask

_TRACE_POINTS = 150


@dataclass(frozen=True)
class Job:
    """All that a worker needs.

    Attributes:
        policy: The label.
        variant: Counts the training seeds of `policy`. `source` is that one's. In a search,
            it names a trial's options.
        seed: None to build the policy and run nothing.
        task: The description that the environment must have, at `scale`.
        software: The versions that the worker must have.
        practice: How many practice episodes come first.
    """

    policy: str
    variant: int | str
    env: str
    scale: float
    seed: int | None
    source: str
    policy_options: dict[str, Any]
    env_options: dict[str, Any]
    task: Document
    software: Document
    practice: int = 0
    engine: str = "mujoco"

    @property
    def key(self) -> Document:
        return {name: getattr(self, name) for name in ("policy", "variant", "env", "scale", "seed")}

    def run(self) -> "Result":
        """A worker calls this. A study's kind of job trains an agent instead."""
        return run_job(self)


@dataclass
class Result:
    """What a worker sends back.

    Attributes:
        record: The episode's metrics or, if the policy was only built, an agent's training cost.
        files: The hash of each file that the policy is known to depend on.
        skipped: Why the policy is not for this task.
        declared: If the policy was only built, what it was given and what it cost.
    """

    record: Document = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    traceback: str = ""
    skipped: str = ""
    warnings: list[str] = field(default_factory=list)
    declared: Document = field(default_factory=dict)


def software() -> Document:
    return package_versions() | {"source": source_digest()}


def run_job(job: Job) -> Result:
    """A fresh environment and policy each time, so that no result depends on the order of jobs."""
    started, cpu_started = time.perf_counter(), time.process_time()
    user_code.forget()
    try:
        with user_code.tracking_imports():
            options = job.env_options | ({} if job.engine == "mujoco" else {"engine": job.engine})
            env, policy = prepare_or_fail(job.env, options, job.source, job.policy_options)
            _require_same(job, task := task_of(env))
            if job.practice:
                require_practice(env)
            episode = None
            if job.seed is not None:
                episode = run_episode(env, policy, job.seed, practice=job.practice)
    except OtherTaskError as error:
        return Result(skipped=str(error))
    files = files_of(policy, job.policy_options)
    if episode is None:
        return Result(getattr(policy, "training_cost", {}), files, declared=declared(policy))
    rows = slice(None, None, -(-task.steps // _TRACE_POINTS))
    trace = {"time_s": episode.times} | task.scoring.trace(task, episode)
    record = job.key | episode_metrics(task, episode)
    record["episode_time_s"] = round(time.perf_counter() - started, 3)
    record["cpu_time_s"] = round(time.process_time() - cpu_started, 3)
    record["processor"] = get_host_cpu_name()
    record["trace"] = {name: np.round(values[rows], 4).tolist() for name, values in trace.items()}
    return Result(record, files, episode.traceback)


def _require_same(job: Job, task: BaseTask) -> None:
    changed = TaskIdentity(job.task).differences(TaskIdentity.of(task), Same.RULES)
    changed += differences(job.software, software())
    if changed:
        raise InputError(
            f"a worker has another task or other software than the command began with: "
            f"{'; '.join(changed[:3])}. Finished episodes are saved. Give the workers the same "
            "files and packages, and run the same command again."
        )


def timed_out(job: Job, seconds: float) -> Result:
    """The result of a job that was stopped: an episode that failed at once."""
    if job.seed is None:
        return Result()
    env, reason = make_env(job.env, job.env_options), f"timed out after {seconds:g} s"
    episode = run_episode(env, Unbuildable(TimeoutError(reason)), job.seed)
    record = job.key | episode_metrics(task_of(env), episode) | {"failure_reason": reason}
    advice = f"It {reason}. Raise --timeout if it is slow and not stuck.\n"
    return Result(record | {"cpu_time_s": seconds}, traceback=advice)
