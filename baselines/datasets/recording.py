"""Records a policy's episodes for offline RL, in a folder from which a stopped job resumes."""

import copy
import errno
import itertools
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage import get_dataset_path

from baselines.contract import user_code
from baselines.contract.policy import OtherTaskError
from baselines.contract.sources import add_files, changed_files, files_of
from baselines.contract.user_code import PACKAGE_FOLDERS
from baselines.environments import embedded_files, sim_of, task_of
from baselines.evaluation.rollout import evaluate, policy_generator, prepare
from baselines.storage.documents import (
    FORMAT_VERSION,
    Document,
    differences,
    read_document,
    write_document,
)
from baselines.storage.locking import exclusive_file
from baselines.storage.versions import package_versions
from baselines.sweeps import published
from baselines.sweeps.jobs import software
from baselines.sweeps.plan import Entry
from spine_gym import InputError
from spine_gym.checks import check_number
from spine_gym.envs.base import checked_actions
from spine_gym.envs.registration import TASKS
from spine_gym.files.text import atomic_path
from spine_gym.progress import Progress

_ID = re.compile(r"(\w[-\w]+/)*\w[-\w]*-v\d+", re.ASCII)
_REFERENCE_EPISODES = 5
_EXPERTS = ("id_mpc", "lift_feedback", "cpg", "hold")
_KEPT = "The finished episodes are kept. Free some space, and run the same command to go on."


def record_dataset(
    dataset_id: str,
    entry: Entry,
    env_id: str,
    env_options: dict[str, Any],
    seeds: range,
    noise: float,
    say: Callable[[str], None] = print,
) -> Path:
    """Record the episodes, and move the Minari dataset into place only once it is whole."""
    check_number("action_noise", noise)
    if not _ID.fullmatch(dataset_id):
        raise InputError(f"{dataset_id!r} is not a Minari id, such as 'spine/2d/pid-v0'.")
    target = Path(get_dataset_path(dataset_id))
    _require_free(target)
    recorder = _Recorder(entry, env_id, env_options, noise)
    # Minari passes over hidden folders.
    folder = Path(get_dataset_path()).resolve() / f".partial-{dataset_id.replace('/', '+')}"
    with exclusive_file(folder):
        try:
            recorder.record(folder, seeds, say)
            _assemble(folder, dataset_id, seeds, recorder)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", 0)):
                raise
            raise InputError(
                f"cannot write to {folder.parent}: {error.strerror}. {_KEPT}"
            ) from None
        _require_free(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        (folder / "minari" / dataset_id).rename(target)
        shutil.rmtree(folder)
    namespace = dataset_id.rpartition("/")[0]
    if namespace and namespace not in list_local_namespaces():
        create_namespace(namespace)
    return target


class _Recorder:
    """Builds the environment and the policy afresh for each episode, as a sweep does."""

    def __init__(self, entry: Entry, env_id: str, options: dict[str, Any], noise: float) -> None:
        self.entry, self.env_id, self.options, self.noise = entry, env_id, options, noise
        self.task = task_of(prepare(env_id, options, entry.source, entry.options)[0])
        self._identity = {"policy": entry.source, "options": repr(entry.options), "noise": noise}
        self._identity |= {"task": self.task.describe(), "software": software()}
        self._files: dict[str, str] = {}

    def record(self, folder: Path, seeds: range, say: Callable[[str], None]) -> None:
        if folder.exists() and (cause := self._outdated(folder)):
            names = (folder.with_name(f"{folder.name}.{n}") for n in itertools.count(1))
            aside = folder.rename(next(name for name in names if not name.exists()))
            say(f"Not reusing an earlier command's episodes: {cause}. They move to {aside}.")
        missing = [seed for seed in seeds if not (folder / f"{seed}.pkl").exists()]
        if reused := len(seeds) - len(missing):
            say(f"Reusing {reused:,} finished episodes.")
        with Progress(len(seeds), "episode", reused) as progress:
            for seed in missing:
                episode = self._episode(seed)
                notes = {"identity": self._identity, "files": self._files}
                write_document(folder / "recording.json", "recording", notes)
                with atomic_path(folder / f"{seed}.pkl") as scratch:
                    scratch.write_bytes(pickle.dumps(episode))
                progress.advance()

    def _outdated(self, folder: Path) -> str:
        if not (saved := sorted(folder.glob("[0-9]*.pkl"))):
            return ""
        stored = read_document(folder / "recording.json", "recording")
        if changed := differences(stored["identity"], json.loads(json.dumps(self._identity))):
            return changed[0]
        if changed := changed_files(stored["files"]):
            return f"{changed[0]} has changed"
        old = pickle.loads(saved[0].read_bytes())
        if not np.array_equal(old["actions"], self._episode(old["seed"])["actions"]):
            return f"seed {old['seed']} now gives another episode"
        self._files = stored["files"] | self._files
        return ""

    def _episode(self, seed: int) -> Document:
        """The stored action is the one that the environment got, with its noise."""
        user_code.forget()
        with user_code.tracking_imports():
            env, policy = prepare(self.env_id, self.options, self.entry.source, self.entry.options)
            observation, info = env.reset(seed=seed)
            rng = policy_generator(seed)
            noise_rng = rng.spawn(1)[0]
            policy.reset(copy.deepcopy(sim_of(env).reference), rng)
            observations, infos, steps = [copy.deepcopy(observation)], [info], []
            for step in range(self.task.steps):
                action = self._noisy(policy.act(observation, step), env.action_space, noise_rng)
                observation, reward, terminated, truncated, info = env.step(action)
                observations.append(copy.deepcopy(observation))
                infos.append(info)
                steps.append((action, reward, terminated, truncated))
                if terminated or truncated:
                    break
        for name in add_files(self._files, files_of(policy, self.entry.options)):
            raise InputError(f"{name} changed during the recording. Run the command again.")
        names = ("actions", "rewards", "terminations", "truncations")
        columns: Document = dict(zip(names, map(list, zip(*steps, strict=True)), strict=True))
        everywhere = (key for key in infos[0] if all(key in each for each in infos))
        numeric = [key for key in everywhere if np.asarray(info[key]).dtype.kind in "biuf"]
        columns["infos"] = {key: np.array([each[key] for each in infos]) for key in numeric}
        return {"seed": seed, "observations": _by_key(observations)} | columns

    def _noisy(self, action: Any, space: Any, rng: np.random.Generator) -> Any:
        if not isinstance(space, gym.spaces.Box):
            if self.noise:
                raise InputError(f"--action-noise needs continuous actions, not {space}.")
            return action
        action = checked_actions(action, space.shape) + self.noise * rng.standard_normal(
            space.shape
        )
        return np.clip(action, space.low, space.high).astype(space.dtype)


def _by_key(observations: list[Any]) -> Any:
    """Minari keeps a list of dictionaries as a dictionary of lists."""
    if not isinstance(observations[0], dict):
        return observations
    return {key: _by_key([each[key] for each in observations]) for key in observations[0]}


def _assemble(folder: Path, dataset_id: str, seeds: range, recorder: _Recorder) -> None:
    """Write the dataset in a child process, since HDF5 crashes its process if the disk fills."""
    entry, task, noise = recorder.entry, recorder.task, recorder.noise
    lowest, highest, expert = _reference_returns(recorder, seeds[0])
    about = {"format_version": FORMAT_VERSION, "task": task.describe(), "action_noise": noise}
    about |= {"policy_options": repr(entry.options), "versions": package_versions()}
    job = {
        "dataset_id": dataset_id,
        "spec": _spec(recorder),
        "seeds": seeds,
        "algorithm_name": entry.label,
        "description": f"{entry.source} on {recorder.env_id}, with action noise {noise:g}.",
        "metadata": {"spine_gym": about | {"ref_max_policy": expert}},
    }
    if highest > lowest:
        job["metadata"] |= {"ref_min_score": lowest, "ref_max_score": highest}  # type: ignore[operator]
    shutil.rmtree(folder / "minari", ignore_errors=True)
    paths = [*filter(None, sys.path), *(str(package.parent) for package in PACKAGE_FOLDERS)]
    child = subprocess.run(
        [sys.executable, "-m", "baselines.datasets.minari_writer", str(folder)],
        input=pickle.dumps(job),
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
    )
    if child.returncode:
        shutil.rmtree(folder / "minari", ignore_errors=True)
        last = ["it crashed", *child.stderr.decode(errors="replace").strip().splitlines()][-1]
        raise InputError(
            f"the dataset could not be written, and the disk may be full ({last}). {_KEPT}"
        )


def _spec(recorder: _Recorder) -> EnvSpec:
    """Return what makes the environment again, on a machine that has none of the user's files."""
    name, files, mode = (
        recorder.env_id,
        embedded_files(recorder.options),
        recorder.task.actions.mode,
    )
    options = {key: value for key, value in recorder.options.items() if key not in files}
    options |= {"action_mode": mode} if name in TASKS else {}
    if name in TASKS and not files:
        return replace(gym.spec(name), kwargs=gym.spec(name).kwargs | options)
    return EnvSpec(
        name.rpartition(":")[2],
        "baselines.environments:recover_env",
        kwargs={"name": name, "files": files} | options,
        order_enforce=False,
        disable_env_checker=True,
    )


def _reference_returns(recorder: _Recorder, seed: int) -> tuple[float, float, str]:
    """Return the mean returns that Minari's normalised score calls 0 and 1, and who earns the 1.

    Random actions earn the first. The second is the leaderboard's best or, on a task that is not
    there, the best of our controllers and the recorded policy.
    """

    def mean_return(source: str, options: dict[str, Any], env_options: dict[str, Any]) -> float:
        arguments: dict[str, Any] = {"env_options": env_options, "policy_options": options}
        result = evaluate(
            source, recorder.env_id, episodes=_REFERENCE_EPISODES, seed=seed, **arguments
        )
        return float(result["summary"]["mean_return"])

    returns = published.mean_returns(recorder.env_id, recorder.task.describe())
    own = [(recorder.entry.source, recorder.entry.options), *((name, {}) for name in _EXPERTS)]
    for source, options in () if returns else own:
        with suppress(OtherTaskError):
            returns[source] = mean_return(source, options, recorder.options)
    expert = max(returns, key=lambda name: returns[name])
    return mean_return("random", {}, recorder.options), returns[expert], expert


def _require_free(target: Path) -> None:
    if target.exists():
        raise InputError(f"{target} exists, and is never overwritten. Choose another --id.")
