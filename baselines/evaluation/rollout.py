"""Runs a policy in an environment."""

import hashlib
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.documents import Document
from baselines.evaluation.metrics import Trajectory, episode_metrics, summarize
from baselines.policy import Policy
from baselines.registry import PolicySource, make_policy
from spine_gym import ENV_IDS, InputError, SpineEnv, Task
from spine_gym._checks import check_choice, check_integer
from spine_gym.envs.identity import describe_task
from spine_gym.envs.registration import TASKS

FIRST_REPORT_SEED = 1000  # Seeds below this are for tuning.
_INFO = ("position_error", "angle_error", "tensions", "rest_lengths", "slack", "cost")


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


def result_of(task: Task, trajectories: list[Trajectory]) -> Document:
    return {
        "task": describe_task(task),
        "episodes": [episode_metrics(task, each) for each in trajectories],
        "summary": summarize(task, trajectories),
    }


def make_env(env_id: str, options: dict[str, Any]) -> SpineEnv:
    check_choice("environment", env_id.removeprefix("spine_gym:"), ENV_IDS)
    return SpineEnv(**TASKS[env_id.removeprefix("spine_gym:")] | options)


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


def describe_error(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = (
        "" if isinstance(error, InputError) else f" ({Path(frame.filename).name}:{frame.lineno})"
    )
    return f"{type(error).__name__}: {error}{where}"


def run_episode(
    env: SpineEnv, policy: Policy, seed: int, after_step: Callable[[], object] = lambda: None
) -> Trajectory:
    """Run one episode. If the policy raises or sends an invalid action, the episode has failed."""
    observation, info = env.reset(seed=seed)
    reference, blank = env.reference, np.zeros(env.action_space.shape or ())
    # The first row only gives each array its shape.
    rows = [(env.state, blank, 0.0, 0.0, *(info[key] for key in _INFO))]
    # Hashed, so that the policy's generator says nothing about the environment's.
    rng = np.random.default_rng(list(hashlib.sha256(str(seed).encode()).digest()))
    failure, raised = "", False
    with threadpool_limits(1):
        for step in range(env.task.steps):
            try:
                if step == 0:
                    policy.reset(reference, rng)
                started = time.perf_counter()
                action = policy.act(observation, step)
                elapsed = time.perf_counter() - started
                observation, reward, terminated, _, info = env.step(action)
            except Exception as error:
                failure, raised = describe_error(error), True
                break
            rows.append((env.state, blank + action, reward, elapsed, *(info[key] for key in _INFO)))
            after_step()
            if terminated:
                failure = info["termination_reason"]
                break
    names = ("states", "actions", "rewards", "step_times", *_INFO)
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return Trajectory(
        seed=seed,
        failure=failure,
        raised=raised,
        solver_failures=int(getattr(policy, "solver_failures", 0)),
        times=reference.times[1 : len(rows)],
        target_states=reference.states[1 : len(rows)],
        cable_travel=np.abs(np.diff(columns["rest_lengths"], axis=0)),
        **{name: column[1:] for name, column in columns.items()},
    )
