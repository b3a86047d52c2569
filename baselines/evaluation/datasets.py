"""Records a policy's episodes as a Minari dataset, for offline RL."""

import copy
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage import get_dataset_path

import spine_gym
from baselines.evaluation.plan import Entry
from baselines.evaluation.rollout import policy_generator, prepare
from baselines.policy import Policy
from baselines.storage.documents import FORMAT_VERSION
from baselines.storage.versions import package_versions
from spine_gym import InputError, SpineEnv
from spine_gym.checks import check_number
from spine_gym.progress import Progress

_ID = re.compile(r"(\w[-\w]+/)*\w[-\w]*-v\d+", re.ASCII)
_VARIABLE = "MINARI_DATASETS_PATH"
_BATCH = 20  # Episodes held in memory


def record_dataset(
    dataset_id: str,
    entry: Entry,
    env_id: str,
    env_options: dict[str, Any],
    seeds: range,
    noise: float,
) -> Path:
    """Record in a hidden folder, and move the dataset into place only once it is whole."""
    check_number("action_noise", noise)
    if not _ID.fullmatch(dataset_id):
        raise InputError(f"{dataset_id!r} is not a Minari id, such as 'spine/2d/pid-v0'.")
    target = get_dataset_path(dataset_id)
    _require_free(target)
    options = {key: _from_anywhere(key, value) for key, value in env_options.items()}
    env, policy = prepare(env_id, options, entry.source, entry.options)
    spec = gym.spec(env_id)
    spec = replace(spec, kwargs=spec.kwargs | options | {"action_mode": env.task.actions.mode})
    description = f"{entry.source} on {env_id}, with action noise {noise:g}."

    with _hidden_root() as root, Progress(len(seeds), "episode") as progress:
        with warnings.catch_warnings():  # Of an author and a link, which only the user can give
            warnings.filterwarnings("ignore", "`.*` is set to None")
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                [],
                env=spec,
                eval_env=spec,
                algorithm_name=entry.label,
                description=description,
                data_format="hdf5",
                requirements=[f"spine-gym>={spine_gym.__version__}"],
            )
        about = {
            "format_version": FORMAT_VERSION,
            "task": env.task.describe(),
            "action_noise": noise,
        }
        about |= {"policy_options": repr(entry.options), "versions": package_versions()}
        dataset.storage.update_metadata({"spine_gym": about})
        for start in range(0, len(seeds), _BATCH):
            batch = [_episode(env, policy, seed, noise) for seed in seeds[start : start + _BATCH]]
            dataset.update_dataset_from_buffer(batch)
            progress.advance(len(batch))
        _require_free(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        (root / dataset_id).rename(target)
    namespace = dataset_id.rpartition("/")[0]
    if namespace and namespace not in list_local_namespaces():
        create_namespace(namespace)
    return Path(target)


def _from_anywhere(key: str, value: Any) -> Any:
    """A file's full path, so that the environment can be recovered from any folder."""
    is_file = key in ("spine", "reference") and isinstance(value, str) and Path(value).is_file()
    return str(Path(value).resolve()) if is_file else value


def _require_free(target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists, and is never overwritten. Choose another --id.")


@contextmanager
def _hidden_root() -> Iterator[Path]:
    """Minari takes its folder from the environment, and passes over hidden ones."""
    root, before = get_dataset_path() / f".partial-{uuid.uuid4().hex}", os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = str(root.resolve())
    try:
        yield root
    finally:
        del os.environ[_VARIABLE]
        os.environ.update({} if before is None else {_VARIABLE: before})
        shutil.rmtree(root, ignore_errors=True)


def _episode(env: SpineEnv, policy: Policy, seed: int, noise: float) -> EpisodeBuffer:
    """The stored action is the one that the environment got, with its noise."""
    observation, info = env.reset(seed=seed)
    rng = policy_generator(seed)
    noise_rng = rng.spawn(1)[0]
    policy.reset(copy.deepcopy(env.reference), rng)
    observations, infos, steps = [observation.copy()], [info], []
    for step in range(env.task.steps):
        action = np.asarray(policy.act(observation, step), dtype=float)
        action = np.clip(action + noise * noise_rng.standard_normal(action.shape), -1.0, 1.0)
        observation, reward, terminated, truncated, info = env.step(action.astype(np.float32))
        observations.append(observation.copy())
        infos.append(info)
        steps.append((action.astype(np.float32), reward, terminated, truncated))
        if terminated:
            break
    actions, rewards, terminations, truncations = map(list, zip(*steps, strict=True))
    numeric = [key for key in info if key != "termination_reason"]
    return EpisodeBuffer(
        seed=seed,
        observations=observations,
        actions=actions,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
        infos={key: np.array([each[key] for each in infos]) for key in numeric},
    )
