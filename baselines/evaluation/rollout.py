"""Runs a policy in an environment."""

import copy
import hashlib
import itertools
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from baselines.catalog.registry import PolicySource, make_policy
from baselines.contract.policy import Policy
from baselines.contract.user_code import is_users
from baselines.environments import Env, columns_of, full_name, make_env, sim_of, task_of
from baselines.evaluation.metrics import Trajectory, episode_metrics, summarize
from baselines.evaluation.practice import practise, require_practice
from baselines.mpc.interrupts import interrupts_kept
from baselines.storage.documents import Document
from spine_gym import ENV_IDS, InputError
from spine_gym.checks import check_integer
from spine_gym.envs.registration import TASKS
from spine_gym.envs.single import Step
from spine_gym.tasks.base import BaseTask

FIRST_REPORT_SEED = 1000  # Seeds below this are for tuning.


@interrupts_kept()
def evaluate(
    policy: PolicySource,
    env_id: str = ENV_IDS[0],
    *,
    episodes: int = 1,
    seed: int = FIRST_REPORT_SEED,
    env_options: dict[str, Any] | None = None,
    policy_options: dict[str, Any] | None = None,
    practice: int = 0,
) -> Document:
    """Run a policy for some episodes, and return the "task", its "episodes" and their "summary".

    Args:
        policy: Anything that `make_policy` takes.
        env_id: An id, a short name such as "2DRobust", or "MODULE:ID" for a task of your own.
        seed: That of the first episode. The others count up from it.
        practice: How many unscored episodes a fresh copy of the policy first runs on each plant.
    """
    seeds, trajectories = episode_seeds(seed, episodes), list[Trajectory]()
    check_integer("practice", practice)
    env, built = prepare(env_id, env_options or {}, policy, policy_options or {})
    for each in seeds:
        if practice and trajectories:  # What it has learnt of one plant is no use on the next.
            built = make_policy(policy, task_of(env), **policy_options or {})
        trajectories.append(run_episode(env, built, each, practice=practice))
    return result_of(task_of(env), trajectories)


def episode_seeds(seed: int, episodes: int) -> range:
    return range(check_integer("seed", seed), seed + check_integer("episodes", episodes, 1))


def result_of(task: BaseTask, trajectories: list[Trajectory]) -> Document:
    return {
        "task": task.describe(),
        "episodes": [episode_metrics(task, each) for each in trajectories],
        "summary": summarize(task, trajectories),
    }


def prepare(
    env_id: str, env_options: dict[str, Any], source: PolicySource, options: dict[str, Any]
) -> tuple[Env, Policy]:
    """Return the environment and the policy.

    A stock task takes the action mode that the policy asks for, unless the options name one.
    Otherwise the policy's actions are converted.
    """
    env = make_env(env_id, env_options)
    policy = make_policy(source, task_of(env), **options)
    mode = getattr(policy, "action_mode", own := task_of(env).actions.mode)
    if mode == own or "action_mode" in env_options or full_name(env_id) not in TASKS:
        return env, policy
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
) -> tuple[Env, Policy]:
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


def policy_generator(seed: int | str) -> np.random.Generator:
    """Hashed, so that the policy's generator says nothing about the environment's."""
    return np.random.default_rng(list(hashlib.sha256(str(seed).encode()).digest()))


@interrupts_kept()
def run_episode(
    env: Env,
    policy: Policy,
    seed: int,
    after_step: Callable[[], object] = lambda: None,
    practice: int = 0,
) -> Trajectory:
    """Run one episode. If the policy raises or sends an invalid action, the episode has failed.

    The policy meets the environment through its wrappers, and the rewards are theirs. Everything
    else is recorded inside them, from the true state.
    """
    sim, steps = sim_of(env), list[Step]()
    if practice:
        policy = _practised(env, policy, seed, practice)
    step_times, failure, where, reset_time = [], "", "", 0.0
    sim.listeners.append(steps.append)
    with ThreadpoolController().limit(limits=1), ExitStack() as cleanup:
        cleanup.callback(sim.listeners.remove, steps.append)
        observation, _ = env.reset(seed=seed)
        del steps[: max(index for index, step in enumerate(steps) if step.action is None)]
        reference, rewards = sim.reference, [0.0] * len(steps)
        for call in range(sim.task.steps):
            try:
                if call == 0:
                    own, rng = copy.deepcopy(reference), policy_generator(seed)
                    started = time.perf_counter()
                    policy.reset(own, rng)
                    reset_time = time.perf_counter() - started
                started = time.perf_counter()
                action = policy.act(observation, len(steps) - 1)
                elapsed = time.perf_counter() - started
                observation, reward, terminated, truncated, _ = env.step(action)
            except (Exception, SystemExit) as error:
                failure, where = describe_error(error)
                break
            failure, is_over = _ending(sim.task, steps, len(rewards))
            rewards += [0.0] * (len(steps) - len(rewards))  # A wrapper may repeat an action.
            rewards[-1] += float(reward)
            step_times.append(elapsed)
            after_step()
            if is_over or terminated or truncated:
                failure = failure or "ended by a wrapper" * (terminated and not is_over)
                break
    del steps[len(rewards) :]
    return Trajectory(
        seed=seed,
        failure=failure,
        traceback=where,
        solver_failures=int(getattr(policy, "solver_failures", 0)),
        infeasible_steps=int(getattr(policy, "infeasible_steps", 0)),
        filtered_steps=int(getattr(policy, "filtered_steps", 0)),
        reset_time=reset_time,
        rewards=np.array(rewards[1:]),
        step_times=np.array(step_times),
        **columns_of(sim.task, reference, steps),
    )


def _practised(env: Env, policy: Policy, seed: int, count: int) -> Policy:
    """Return the policy after its practice. If it crashes there, its scored episode fails."""
    require_practice(env)
    try:
        with ThreadpoolController().limit(limits=1):
            for number in range(1, count + 1):
                practise(env, policy, seed, number, policy_generator(f"{seed}/{number}"))
    except (Exception, SystemExit) as error:
        return Unbuildable(error)
    return policy


def _ending(task: BaseTask, steps: list[Step], first: int) -> tuple[str, bool]:
    """Return why the episode failed, if it did, and whether it is over. Later steps are dropped."""
    for index in range(first, len(steps)):
        info = steps[index].info
        by_code = task.failure_reasons[info.get("termination_code", 0)]
        failure = info.get("termination_reason", by_code)
        if failure or index == task.steps:
            del steps[index + 1 :]
            return failure, True
    return "", False
