"""Runs a stable-baselines3 model as a policy, whether or not spine-gym trained it."""

import importlib.util
import pickle
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import flatdim, unflatten
from stable_baselines3 import A2C, PPO, SAC, TD3

from baselines.agents.agent import (
    Actor,
    Agent,
    Normalization,
    caveats_of,
    check_task,
    flat_observation,
    what_it_was_given,
)
from baselines.contract.policy import LastGood
from baselines.rl.apg import Apg
from baselines.rl.sb3 import export_agent, normalization_of, read_checkpoint
from baselines.rl.stored_models import load_model
from baselines.storage.documents import Document
from spine_gym import InputError
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.feature_map import SOFT_LIMIT, FeatureMap, feature_map_of, in_feature_mode
from spine_gym.tasks.layout import BOUND


class ZipPolicy:
    """Runs a stable-baselines3 or sb3-contrib .zip. Loading one unpickles it, which can run code.

    A recurrent model's state is carried from step to step, and starts afresh at step 0.

    Args:
        normalization: The file that `VecNormalize.save` wrote, for a model trained elsewhere. By
            default, vecnormalize.pkl beside the model. "off" uses none.
    """

    needs_all_sensors = True

    def __init__(
        self, task: BaseTask, path: Path, normalization: str = "", allow_other_task: bool = False
    ) -> None:
        data, checkpoint = read_checkpoint(path)
        self._model = load_model(_algorithm_of(path, data), path, data)
        self._task = task
        self._last_good = LastGood()
        self._memory = None  # A recurrent model's state
        self._actor: Actor | None = None
        statistics = Path(normalization or path.with_name("vecnormalize.pkl"))
        self.files = [path, statistics]
        self.is_our_agent = checkpoint is not None
        if checkpoint:
            self._use_checkpoint(checkpoint)
            check_task(path, self.agent.about, self.agent.shape, task, allow_other_task)
            return

        # The bounds of its observation show whether it had features, unless a wrapper hid them.
        space = self._model.observation_space
        bound = float(np.max(getattr(space, "high", np.inf)))
        if bound in (SOFT_LIMIT, BOUND) and not task.wrapping.wrappers:
            self.features = bound == SOFT_LIMIT
        feature_map = None
        if getattr(self, "features", task.presentation.features) and not task.wrapping.wrappers:
            feature_map = feature_map_of(in_feature_mode(task))
        shape = flatdim(space), flatdim(self._model.action_space)
        inputs = feature_map.size if feature_map else None
        check_task(path, {}, shape, task, allow_other_task, inputs)
        is_raw = _saw_raw_observations(self._model, task, feature_map)
        if normalization == "off" or (not normalization and is_raw):
            self._normalization = Normalization.identity(shape[0])
        elif statistics.is_file():
            self._normalization = normalization_of(pickle.loads(statistics.read_bytes()))
        elif is_raw is None and not normalization:
            raise InputError(
                f"{path} does not show whether VecNormalize scaled its observations, as happens "
                "when a model is loaded and saved again. Set the policy option normalization to "
                "the statistics' file, or to off if there are none."
            )
        else:
            raise InputError(
                f"{path} was trained on normalised observations, and the statistics are missing. "
                f"Save them with VecNormalize.save as {statistics}, or set the policy option "
                "normalization=FILE."
            )

    def _use_checkpoint(self, checkpoint: Document) -> None:
        about, stored = checkpoint["about"], checkpoint["normalization"]
        mean, deviation = np.array(stored["mean"]), np.array(stored["deviation"])
        self._normalization = Normalization(mean, deviation, float(stored["clip"]))
        agent = export_agent(self._model, self._normalization, about)
        self._actor = Actor(agent)
        self.action_mode: str = about["task"]["action_mode"]
        self._caveats = caveats_of(about, self._task)
        self.given = what_it_was_given(agent)
        self.cpu_seconds = about["cpu_seconds"]

    @cached_property
    def agent(self) -> Agent:
        """The model as plain arrays. Only a multilayer perceptron has this attribute."""
        if self._actor:
            return self._actor.agent
        rows = np.random.default_rng(0).standard_normal((8, len(self._normalization.mean)), "f")
        with suppress(AttributeError, IndexError, KeyError, ValueError):
            agent = export_agent(self._model, self._normalization, {})
            if np.allclose(agent(rows), self.act(rows, 0), atol=1e-4):
                return agent
        raise AttributeError("agent")

    def reset(self, reference: object, rng: np.random.Generator) -> None:
        """Any memory starts afresh at step 0."""

    def follow(self, reference: object, shift: int) -> None:
        """An agent reads the target from its observation."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        observation = self._last_good(flat_observation(self._task, observation), step)
        if self._actor:
            return self._actor(observation, step)
        inputs, space = self._normalization(observation), self._model.observation_space
        inputs = unflatten(space, inputs) if inputs.ndim == 1 else inputs
        action, self._memory = self._model.predict(
            inputs, self._memory if step else None, np.array([step == 0]), deterministic=True
        )
        return np.asarray(action)


def _algorithm_of(path: Path, data: Document) -> Any:
    """Return the class that can load a model, from what SB3 recorded of it."""
    module = data.get("policy_class", {}).get("__module__", "")
    if module.startswith("sb3_contrib.") or "cg_max_steps" in data or "_last_lstm_states" in data:
        if not importlib.util.find_spec("sb3_contrib"):
            raise InputError(f"{path} needs the package sb3-contrib. Run pip install sb3-contrib")
        contrib = importlib.import_module("sb3_contrib")
        if "_last_lstm_states" in data:
            return contrib.RecurrentPPO
        names = {"tqc": "TQC", "crossq": "CrossQ", "ars": "ARS"}
        return getattr(contrib, names.get([*module.split("."), ""][1], "TRPO"))
    if "robot_clip" in data:
        return Apg
    if "gae_lambda" in data:
        return PPO if "clip_range" in data else A2C
    if "policy_delay" in data or "target_entropy" in data:
        return TD3 if "policy_delay" in data else SAC
    raise InputError(
        f"{path} is of an algorithm that spine-gym cannot run. Load it in a policy of your own."
    )


def _saw_raw_observations(
    model: Any, task: BaseTask, feature_map: FeatureMap | None
) -> bool | None:
    """Whether a model was trained without normalised observations, or None if nothing tells.

    SB3 does not record it. But a model keeps the last observation that it was given, unless it has
    been loaded and saved again, and a normalised one does not obey the task's geometry.
    """
    last, original = model._last_obs, model._last_original_obs
    if original is None or (last is not None and np.array_equal(last, original)):
        return True
    if last is None:
        return None
    if feature_map:
        return feature_map.could_give(task, last, original)
    return task.could_observe(last, original)
