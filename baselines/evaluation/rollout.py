"""Runs a policy in an environment."""

import copy
import hashlib
import itertools
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from baselines.evaluation.metrics import Trajectory, episode_metrics, summarize
from baselines.policy import Policy
from baselines.registry import PolicySource, make_policy
from baselines.storage.documents import Document
from baselines.user_code import is_users
from spine_gym import ENV_IDS, InputError, SpineEnv
from spine_gym.checks import check_integer
from spine_gym.envs.registration import TASKS, full_id
from spine_gym.tasks.base import BaseTask

FIRST_REPORT_SEED = 1000  # Seeds below this are for tuning.
_INFO = ("tensions", "rest_lengths", "slack", "cost")


def evaluate(
    policy: PolicySource,
    env_id: str = ENV_IDS[0],
    *,
    episodes: int = 1,
    seed: int = FIRST_REPORT_SEED,
    env_options: dict[str, Any] | None = None,
    policy_options: dict[str, Any] | None = None,
) -> Document:
    """Run episodes with seeds from `seed` up. Returns "task", "episodes" and "summary"."""
    seeds = episode_seeds(seed, episodes)
    env, built = prepare(env_id, env_options or {}, policy, policy_options or {})
    return result_of(env.task, [run_episode(env, built, each) for each in seeds])


def episode_seeds(seed: int, episodes: int) -> range:
    return range(check_integer("seed", seed), seed + check_integer("episodes", episodes, 1))


def result_of(task: BaseTask, trajectories: list[Trajectory]) -> Document:
    return {
        "task": task.describe(),
        "episodes": [episode_metrics(task, each) for each in trajectories],
        "summary": summarize(task, trajectories),
    }


def make_env(env_id: str, options: dict[str, Any]) -> SpineEnv:
    arguments: dict[str, Any] = TASKS[full_id(env_id)] | options | {"numeric_info": False}
    return SpineEnv(**arguments)


def prepare(
    env_id: str, env_options: dict[str, Any], source: PolicySource, options: dict[str, Any]
) -> tuple[SpineEnv, Policy]:
    """The policy, and the environment in the action mode that the policy asks for."""
    env = make_env(env_id, env_options)
    policy = make_policy(source, env.task, **options)
    mode = getattr(policy, "action_mode", env.task.actions.mode)
    if mode == env.task.actions.mode:
        return env, policy
    if "action_mode" in env_options:
        raise InputError(f"{source} acts in {mode!r} mode. Leave action_mode unset.")
    return prepare(env_id, env_options | {"action_mode": mode}, source, options)


class Unbuildable:
    """Stands in for a policy that could not be built, so that its episodes fail like any other."""

    def __init__(self, error: BaseException) -> None:
        self._error, self._traceback = error, error.__traceback__

    def reset(self, reference: Any, rng: np.random.Generator) -> None:
        raise self._error.with_traceback(self._traceback)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        raise self._error


def prepare_or_fail(
    env_id: str, env_options: dict[str, Any], source: PolicySource, options: dict[str, Any]
) -> tuple[SpineEnv, Policy]:
    """As `prepare`, but a crash in the policy's own code is kept for its episodes to report."""
    try:
        return prepare(env_id, env_options, source, options)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        return make_env(env_id, env_options), Unbuildable(error)


def describe_error(error: BaseException) -> tuple[str, str]:
    """One line, and the traceback from the first frame that is the user's."""
    report = traceback.TracebackException.from_exception(error)

    def is_ours(frame: traceback.FrameSummary) -> bool:
        return frame.filename.startswith("<") or not is_users(Path(frame.filename).resolve())

    report.stack[:] = list(itertools.dropwhile(is_ours, report.stack)) or report.stack
    frame = next((f for f in reversed(report.stack) if not is_ours(f)), report.stack[-1])
    where = (
        "" if isinstance(error, InputError) else f" ({Path(frame.filename).name}:{frame.lineno})"
    )
    return f"{type(error).__name__}: {error}{where}", "".join(report.format())


def policy_generator(seed: int) -> np.random.Generator:
    """Hashed, so that the policy's generator says nothing about the environment's."""
    return np.random.default_rng(list(hashlib.sha256(str(seed).encode()).digest()))


def run_episode(
    env: SpineEnv, policy: Policy, seed: int, after_step: Callable[[], object] = lambda: None
) -> Trajectory:
    """Run one episode. If the policy raises or sends an invalid action, the episode has failed."""
    observation, info = env.reset(seed=seed)
    scoring, reference = env.task.scoring, env.reference
    keys, blank = (*_INFO, *scoring.recorded), np.zeros(env.task.num_actions)
    # The first row only gives each array its shape, and the motors their start.
    rows = [(env.state, blank, 0.0, 0.0, *(info[key] for key in keys))]
    failure, where, reset_time = "", "", 0.0
    with ThreadpoolController().limit(limits=1):
        for step in range(env.task.steps):
            try:
                if step == 0:
                    own, rng = copy.deepcopy(reference), policy_generator(seed)
                    started = time.perf_counter()
                    policy.reset(own, rng)
                    reset_time = time.perf_counter() - started
                started = time.perf_counter()
                action = policy.act(observation, step)
                elapsed = time.perf_counter() - started
                observation, reward, terminated, _, info = env.step(action)
            except (Exception, SystemExit) as error:
                failure, where = describe_error(error)
                break
            rows.append((env.state, blank + action, reward, elapsed, *(info[key] for key in keys)))
            after_step()
            if terminated:
                failure = info["termination_reason"]
                break
    names = ("states", "actions", "rewards", "step_times", *keys)
    whole = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    columns = {name: column[1:] for name, column in whole.items()}
    signals = {name: columns.pop(name) for name in scoring.recorded}
    signals |= {name: table[1 : len(rows)] for name, table in scoring.targets(reference).items()}
    return Trajectory(
        seed=seed,
        failure=failure,
        traceback=where,
        solver_failures=int(getattr(policy, "solver_failures", 0)),
        infeasible_steps=int(getattr(policy, "infeasible_steps", 0)),
        filtered_steps=int(getattr(policy, "filtered_steps", 0)),
        reset_time=reset_time,
        times=reference.times[1 : len(rows)],
        cable_travel=np.abs(np.diff(whole["rest_lengths"], axis=0)),
        signals=signals,
        **columns,
    )
