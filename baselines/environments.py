"""Makes the environment that a name stands for: one of ours, or one that a user has registered."""

import base64
import inspect
import tempfile
import warnings
import zlib
from pathlib import Path
from typing import Any, cast

import gymnasium as gym
import numpy as np

from baselines.contract import user_code
from spine_gym import InputError, SpineEnv
from spine_gym.checks import unknown
from spine_gym.envs.presenter import Presenter
from spine_gym.envs.registration import TASKS, short_name
from spine_gym.envs.single import Step
from spine_gym.tasks.base import BaseTask, check_changes
from spine_gym.tasks.presentation import PRESENTATION_ARGUMENTS, Presentation
from spine_gym.tasks.wrapping import Wrapping

Env = gym.Env[Any, Any]
_PASSIVE = (gym.wrappers.PassiveEnvChecker, gym.wrappers.OrderEnforcing)
_INFO = ("tensions", "rest_lengths", "slack", "cost")
_TRIAL_STEPS = 4
_FILES = ("spine", "reference", "ground")  # The arguments that may name a file


def full_name(name: str) -> str:
    """Return a stock task's id for its id or short name, and a user's MODULE:ID as it is."""
    stock = {short_name(env_id): env_id for env_id in TASKS}
    if not isinstance(name, str):
        raise InputError(unknown("environment", name, [*TASKS, *stock]))
    module, _, env_id = name.removeprefix("spine_gym:").rpartition(":")
    if not module and stock.get(env_id, env_id) in TASKS:
        return stock.get(env_id, env_id)
    if module:
        with warnings.catch_warnings():  # An edited module registers its ids again.
            warnings.filterwarnings("ignore", ".*Overriding environment")
            user_code.import_module(module)
    if env_id not in gym.registry:
        others = [each for each, spec in gym.registry.items() if _is_from_outside(spec)]
        raise InputError(
            f"{unknown('environment', env_id, others if module else [*TASKS, *stock])} Name a "
            "task of your own as MODULE:ID, where importing MODULE registers ID."
        )
    return name


def make_env(name: str, options: dict[str, Any]) -> Env:
    """Return the environment with its wrappers. Its task knows what those change.

    If it has no wrappers, it does not apply `features` and `action_repeat`. Its task only notes
    them, for `make_policy`. So every policy is scored in the same environment, step by step.
    """
    name = full_name(name)
    defaults = TASKS[name] if name in TASKS else registered_arguments(name)
    asked = {k: v for k, v in (defaults | options).items() if k in PRESENTATION_ARGUMENTS}
    presentation = Presentation(**asked)
    plain = {key: value for key, value in options.items() if key not in asked}
    plain |= {key: getattr(Presentation(), key) for key in asked if key in defaults}
    if name in TASKS:
        env: Env = SpineEnv(**defaults | plain)
        task_of(env).env_id = name
    else:
        env = _users_env(name, plain)
    if not task_of(env).wrapping.wrappers:
        task_of(env).presentation = presentation
    elif not presentation.is_plain:  # The wrappers must get what gym.make would give them.
        env = _users_env(name, options)
    return env


def _users_env(name: str, options: dict[str, Any]) -> Env:
    with user_code.tracking_imports():
        env = _registered(name, options)
        layers = _layers(env)
        declared = [getattr(layer, "interface_changes", None) for layer in layers]
        if None in declared:
            changes = _tried_changes(_registered(name, options))
        else:
            changes = tuple(part for own in declared for part in check_changes(name, own))
    module, _, env_id = name.rpartition(":")
    entry = gym.spec(env_id).entry_point
    makers = (entry, type(task_of(env)), *layers)
    modules = [each.split(":")[0] if isinstance(each, str) else each.__module__ for each in makers]
    modules += [user_code.import_module(module).__name__] if module else []
    code = user_code.code_digest(modules)
    task_of(env).wrapping = Wrapping(
        env_id=env_id,
        code=code,
        wrappers=tuple(layer.__name__ for layer in layers),
        observation_space=env.observation_space if "observation" in changes else None,
        action_space=env.action_space if "action" in changes else None,
        changes=changes,
    )
    return env


def named_files(options: dict[str, Any]) -> dict[str, Path]:
    """Return the file that each option may name. A terrain's comes first in a tuple."""
    given = {key: options[key] for key in _FILES if key in options}
    given = {k: v[0] if isinstance(v, tuple | list) and v else v for k, v in given.items()}
    return {key: Path(value) for key, value in given.items() if isinstance(value, str | Path)}


def embedded_files(options: dict[str, Any]) -> dict[str, Any]:
    """Return the name and the content of each file that the options name, as JSON values.

    They are followed by whatever came with the file, such as a terrain's spacing.
    """
    files = {}
    for key, path in named_files(options).items():
        if path.is_file():
            content = base64.b64encode(zlib.compress(path.read_bytes())).decode()
            more = options[key][1:] if isinstance(options[key], tuple | list) else ()
            files[key] = [path.name, content, *more]
    return files


def recover_env(name: str, files: dict[str, Any], **options: Any) -> Env:
    """The entry point through which a dataset recovers an environment and its files."""
    with tempfile.TemporaryDirectory() as folder:
        for index, (key, (file_name, content, *more)) in enumerate(files.items()):
            path = Path(folder, str(index), Path(file_name).name)
            path.parent.mkdir()
            path.write_bytes(zlib.decompress(base64.b64decode(content)))
            options.setdefault(key, (str(path), *more) if more else str(path))
        return make_env(name, options)


def columns_of(task: BaseTask, reference: Any, steps: list[Step]) -> dict[str, Any]:
    """Return most fields of an `EpisodeLog`. The first of `steps` is the reset."""
    recorded = task.scoring.recorded
    if recorded is None:
        recorded = tuple(k for k in steps[0].info if k not in _INFO and "termination" not in k)
    whole = {key: np.array([step.info[key] for step in steps]) for key in (*_INFO, *recorded)}
    signals = {key: whole[key][1:] for key in recorded}
    signals |= {key: rows[1 : len(steps)] for key, rows in task.scoring.targets(reference).items()}
    return {key: whole[key][1:] for key in _INFO} | {
        "times": reference.times[1 : len(steps)],
        "states": np.array([step.state for step in steps])[1:],
        "actions": np.array([step.action for step in steps[1:]]).reshape(-1, task.num_actions),
        "cable_travel": np.abs(np.diff(whole["rest_lengths"], axis=0)),
        "signals": signals,
    }


def sim_of(env: Env) -> SpineEnv:
    return cast(SpineEnv, env.unwrapped)


def task_of(env: Env) -> BaseTask:
    return cast(BaseTask, sim_of(env).task)


def registered_arguments(name: str) -> dict[str, Any]:
    """Return the default arguments with which an id was registered."""
    return dict(gym.spec(full_name(name).rpartition(":")[2]).kwargs)


def _is_from_outside(spec: Any) -> bool:
    return spec.id not in TASKS and not str(spec.entry_point).startswith("gymnasium.")


def _registered(name: str, options: dict[str, Any]) -> Env:
    env_id = name.rpartition(":")[2]
    entry = gym.spec(env_id).entry_point
    maker = gym.envs.registration.load_env_creator(entry) if isinstance(entry, str) else entry
    try:
        inspect.signature(cast(Any, maker)).bind_partial(**options)
    except TypeError as error:
        raise InputError(
            f"the entry point of {env_id} {error}. Let it take **arguments, and pass them on to "
            "gym.make."
        ) from None
    try:
        env = gym.make(env_id, disable_env_checker=True, **options)
    except InputError as error:  # Gymnasium adds all the arguments to a TypeError's message.
        raise (error.__cause__ if isinstance(error.__cause__, InputError) else error) from None
    if not isinstance(env.unwrapped, SpineEnv):
        raise InputError(
            f"{env_id} is a {type(env.unwrapped).__name__}. The commands need an environment that "
            "wraps one of spine-gym's, or a task that was given to spine_gym.register_task."
        )
    return env


def _layers(env: Any) -> list[type]:
    """Return the classes that stand between a policy and our own environment, outermost first."""
    layers: list[type] = []
    while isinstance(env, gym.Wrapper):
        layers += [] if type(env) in _PASSIVE else [type(env)]
        env = env.env
    if type(env) is not SpineEnv:
        layers.append(type(env))
    if not env.task.presentation.is_plain:
        layers.append(Presenter)
    return layers


def _tried_changes(env: Env) -> tuple[str, ...]:
    """Find what wrappers change if they do not say, as Gymnasium's own do not, by a few steps."""
    sim, inner = sim_of(env), list[Step]()
    sim.listeners.append(inner.append)
    same_observation = _same(env.reset(seed=0)[0], inner[-1].observation)
    same_action = env.action_space.shape == (sim.task.num_actions,)
    same_reward, rng = True, np.random.default_rng(0)
    env.action_space.seed(0)
    for _ in range(min(_TRIAL_STEPS, sim.task.steps)):
        action = env.action_space.sample()
        if same_action and isinstance(env.action_space, gym.spaces.Box):
            small = rng.uniform(-0.1, 0.1, action.shape).astype(action.dtype)
            action = np.clip(small, env.action_space.low, env.action_space.high)
        inner[:] = inner[-1:]
        observation, reward, terminated, truncated, _ = env.step(action.copy())
        same_observation &= _same(observation, inner[-1].observation)
        same_action &= len(inner) == 2 and _same(action, inner[-1].action)
        same_reward &= _same(reward, inner[-1].reward)
        if terminated or truncated:
            break
    # A wrapper that only degrades the readings, with noise or a delay, can say so.
    if env.has_wrapper_attr("keeps_observation_layout"):
        is_whole = env.observation_space.shape == (sim.task.observations.size,)
        same_observation |= is_whole and bool(env.get_wrapper_attr("keeps_observation_layout"))
    env.close()
    kept = {"observation": same_observation, "action": same_action, "reward": same_reward}
    return tuple(part for part, is_kept in kept.items() if not is_kept)


def _same(outer: Any, inner: Any) -> bool:
    """A reading that a wrapper drops, as NaN, leaves the others readable."""
    if isinstance(outer, dict | tuple) or np.shape(outer) != np.shape(inner):
        return False
    return bool((np.isclose(outer, inner, rtol=1e-5, atol=1e-6) | np.isnan(outer)).all())
