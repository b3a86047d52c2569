"""Turns what a user calls a policy into one."""

import copy
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from baselines.classic import Hold, IsOpenLoop, Lqr, Pid, RandomActions
from baselines.documents import Document
from baselines.extras import require_extra
from baselines.mpc import IdMpc, IsMpc, SmoothingMpc
from baselines.options import build_settings
from baselines.policy import Policy
from baselines.rl.agent import AgentPolicy
from baselines.rl.shipped import SHIPPED, TRAINING_SEEDS, agent_path, matching_env
from spine_gym import InputError, Task
from spine_gym._checks import check_integer, unknown

PolicySource = str | os.PathLike[str] | Callable[..., Policy]

_CONTROLLERS: dict[str, Callable[..., Policy]] = {
    "id_mpc": IdMpc,
    "is_mpc": IsMpc,
    "smoothing_mpc": SmoothingMpc,
    "lqr": Lqr,
    "pid": Pid,
    "is_open_loop": IsOpenLoop,
    "hold": Hold,
    "random": RandomActions,
}
POLICIES = (*_CONTROLLERS, *SHIPPED)


def make_policy(source: PolicySource, task: Task, /, **options: Any) -> Policy:
    """Build a policy for a task.

    Args:
        source: A name in `POLICIES`; a training run's folder, an agent's .npz or an SB3 .zip;
            "module:object"; or a class or function that takes the task.
    """
    factory, file, options = _resolve(source, task, options)
    # The policy gets its own copy, so that nothing it does can change the environment.
    arguments = (copy.deepcopy(task), *([file] if file else []))
    policy = build_settings(factory, options, *arguments)
    if not isinstance(policy, Policy):
        raise InputError(
            f"{source} needs the methods reset(reference, rng) and act(observation, step)."
        )
    return policy


def training_variants(source: str, options: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """One (source, options) for each training seed: of a shipped agent, or a folder of runs."""
    if source in SHIPPED and "training_seed" not in options:
        return [(source, options | {"training_seed": seed}) for seed in TRAINING_SEEDS]
    runs = [] if source in POLICIES else sorted(Path(source).glob("*/agent.npz"))
    return [(str(run.parent), options) for run in runs] or [(source, options)]


def policy_identity(source: str, task: Task, options: dict[str, Any]) -> Document:
    """The options, and a hash of the file that holds a user's code or an agent's weights."""
    factory, file, _ = _resolve(source, task, options)
    if file is None and source not in _CONTROLLERS:
        origin = getattr(inspect.getmodule(factory), "__file__", None)
        file = Path(origin) if origin else None
    content = {"hash": hashlib.sha256(file.read_bytes()).hexdigest()[:16]} if file else {}
    return {"options": repr(sorted(options.items()))} | content


def _resolve(
    source: PolicySource, task: Task, options: dict[str, Any]
) -> tuple[Callable[..., Policy], Path | None, dict[str, Any]]:
    """The factory, the file that it loads if any, and the options left for it."""
    if callable(source):
        return source, None, options
    name, path = str(source), Path(source)
    if name in _CONTROLLERS:
        return _CONTROLLERS[name], None, options
    if name in SHIPPED:
        options = dict(options)
        seed = check_integer(
            "training_seed", options.pop("training_seed", 0), 0, TRAINING_SEEDS[-1]
        )
        return AgentPolicy, agent_path(name, matching_env(name, task), seed), options
    if path.is_dir():
        if not (path / "agent.npz").is_file():
            raise InputError(f"{path} is not a training run: it has no agent.npz.")
        return AgentPolicy, path / "agent.npz", options
    if path.suffix in (".npz", ".zip") and not path.is_file():
        raise InputError(f"{path}: no such file.")
    if path.suffix == ".npz":
        return AgentPolicy, path, options
    if path.suffix == ".zip":
        require_extra("rl", "loading a stable-baselines3 .zip")
        from baselines.rl.sb3 import ZipPolicy

        return ZipPolicy, path, options
    if ":" in name:
        return _imported(name), None, options
    raise InputError(
        f"{unknown('policy', name, POLICIES)} A training run's folder, an SB3 .zip and "
        "module:object also work."
    )


def _imported(name: str) -> Callable[..., Policy]:
    """Import module:object from the current folder or the path, or else file.py:object."""
    module_name, _, attribute = name.rpartition(":")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        folder, module_name = Path(module_name).resolve().parent, Path(module_name).stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f"{name!r} is not module:object, as in my_controller:MyPolicy.")
    try:
        module = importlib.import_module(module_name)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}.") from None
    except ModuleNotFoundError as error:
        raise InputError(f"cannot import {name}: {error}. Looked in {folder} too.") from None
    factory = getattr(module, attribute, None)
    if not callable(factory):
        names = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise InputError(unknown(f"class or function in {module_name}:", attribute, names))
    return factory
