"""A trained network as plain arrays, and the policy that runs it on NumPy."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import flatdim, flatten

from baselines.agents.memory import Memory
from baselines.contract.policy import FEATURES_GIVEN, LastGood, Needs, OtherTaskError
from baselines.storage.documents import Document, dump_document, parse_document
from baselines.task_identity import Same, TaskIdentity
from spine_gym import InputError
from spine_gym.envs.registration import TASKS, short_name
from spine_gym.files.text import PathLike, atomic_path
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.feature_map import FeatureMap

_ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0.0),
    "elu": lambda values: np.maximum(values, np.expm1(np.minimum(values, 0.0))),
    "silu": lambda values: values * (np.tanh(values * 0.5) * 0.5 + 0.5),
}
MEMORY_RANGE = 3.0  # Of a leaky unit


@dataclass(frozen=True, eq=False)
class Normalization:
    """network input = clip((observation - mean) / deviation, ±clip)"""

    mean: np.ndarray
    deviation: np.ndarray
    clip: float

    @classmethod
    def identity(cls, size: int) -> "Normalization":
        return cls(np.zeros(size), np.ones(size), float("inf"))

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        scaled = (observation - self.mean) / self.deviation
        limit = min(self.clip, 1e30)
        return np.clip(scaled, -limit, limit).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Agent:
    """A multilayer perceptron.

    Attributes:
        layers: (weight, bias) pairs, with weights of shape (outputs, inputs).
        squash: Whether the output passes through tanh. Otherwise it is clipped.
        about: The task, command, budget and versions that made it.
        memory: The spans of its `Memory`, and `clock` that one's period. With neither, its input
            is the observation.
        skip: Whether the last layer reads the input, and after it the last hidden layer.
        feature_map: If it has one, its input is the task's features, and its output the motors'
            speeds.
        leaks: For each of its leaky units, the share of the way to a goal that it covers in a step.
            The units are its last inputs, and their goals are its last outputs.
        action_repeat: For how many control steps it keeps each output.
    """

    layers: tuple[tuple[np.ndarray, np.ndarray], ...]
    activation: str
    squash: bool
    normalization: Normalization
    about: Document
    memory: tuple[float, ...] = ()
    skip: bool = False
    clock: float = 0.0
    feature_map: FeatureMap | None = None
    leaks: tuple[float, ...] = ()
    action_repeat: int = 1

    @property
    def recurrent(self) -> bool:
        return bool(self.memory or self.clock)

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of an observation and of an action."""
        if self.feature_map:
            return len(self.feature_map.matrix), len(self.feature_map.gains)
        return self.inner_shape

    @property
    def inner_shape(self) -> tuple[int, int]:
        """The same sizes, but behind any feature map."""
        inputs, actions = (
            n - len(self.leaks) for n in (self.layers[0][0].shape[1], len(self.layers[-1][1]))
        )
        if self.recurrent:
            inputs = (inputs - 2 * bool(self.clock)) // (1 + len(self.memory)) - actions
        return inputs, actions

    def decide(
        self, observations: Any, units: Any, recall: Callable[[Any], Any]
    ) -> tuple[Any, Any, Any]:
        """Return the decisions for observations (N, size), the outputs behind them and the units.

        A decision is an action or, with features, the motors' speeds. `recall` adds the fading
        averages to the network's inputs. This also builds the ONNX graph.
        """
        feature_map = self.feature_map
        inputs, frame = feature_map.inputs(observations) if feature_map else (observations, None)
        if self.leaks:
            motors = self.shape[1]
            outputs = self(np.concatenate([inputs, units], axis=1))
            leaks = np.array(self.leaks, np.float32)
            units = units + (outputs[:, motors:] * MEMORY_RANGE - units) * leaks
            outputs = outputs[:, :motors]
        else:
            outputs = self(recall(inputs) if self.recurrent else inputs)
        return feature_map.speeds(outputs, frame) if feature_map else outputs, outputs, units

    def actions(self, observations: Any, decisions: Any) -> Any:
        return self.feature_map.actions(observations, decisions) if self.feature_map else decisions

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        values = scaled = self.normalization(inputs)
        for weight, bias in self.layers[:-1]:
            values = _ACTIVATIONS[self.activation](values @ weight.T + bias)
        if self.skip:
            values = np.concatenate((scaled, values), axis=-1)
        weight, bias = self.layers[-1]
        values = values @ weight.T + bias
        return np.tanh(values) if self.squash else np.clip(values, -1.0, 1.0)


class Actor:
    """Runs an agent on `count` environments whose episodes start together."""

    def __init__(self, agent: Agent, count: int = 1) -> None:
        self.agent = agent
        self._memory = Memory(agent.memory, agent.clock, *agent.inner_shape, count)
        self._outputs = np.empty(0)
        self._units = np.zeros((count, len(agent.leaks)), np.float32)
        self._steps_left = 0  # For which the latest decisions are kept

    def __call__(self, observations: np.ndarray, step: int) -> np.ndarray:
        def recall(inputs: np.ndarray) -> np.ndarray:
            if step == 0:
                self._memory.start(inputs)
            else:
                self._memory.advance(inputs, self._outputs)
            return self._memory.inputs()

        rows = np.atleast_2d(observations)
        if step == 0 or self._steps_left == 0:
            units = self._units * (step > 0)
            self._decisions, self._outputs, self._units = self.agent.decide(rows, units, recall)
            self._steps_left = self.agent.action_repeat
        self._steps_left -= 1
        actions = self.agent.actions(rows, self._decisions)
        return np.array(actions).reshape(*observations.shape[:-1], -1)


def save_agent(agent: Agent, path: PathLike) -> None:
    """Write an .npz file of plain arrays, in the earliest version that can hold the agent.

    `header` is JSON in UTF-8, with `format_version` and those attributes of the `Agent` that are no
    arrays. The layers are `weight_0`, `bias_0`, `weight_1` and so on. The fields of the
    `Normalization` have `observation_` in front, and those of any `FeatureMap` have `lens_`.
    """
    header = {"activation": agent.activation, "squash": agent.squash, "about": agent.about}
    arrays = {f"observation_{key}": value for key, value in vars(agent.normalization).items()}
    for index, (weight, bias) in enumerate(agent.layers):
        arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
    newer = {"memory": agent.memory, "skip": agent.skip, "clock": agent.clock}
    header, version = (header | newer, 2) if any(newer.values()) else (header, 1)
    version = 4 if agent.about.get("on") else 3 if agent.activation == "elu" else version
    if agent.feature_map or agent.activation == "silu":
        header, version = header | {"leaks": agent.leaks}, 5
    if agent.feature_map:
        arrays |= {f"lens_{key}": value for key, value in vars(agent.feature_map).items()}
    if agent.action_repeat > 1:
        header, version = header | {"action_repeat": agent.action_repeat}, 6
    text = dump_document("agent", header, version=version).encode()
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=np.frombuffer(text, np.uint8), **arrays)


def agent_file(source: PathLike) -> Path:
    """Return the agent that goes with a run's folder or its model.zip. Another path stays."""
    path = Path(source)
    if path.is_dir():
        return path / "agent.npz"
    return path.with_name("agent.npz") if path.suffix == ".zip" else path


def load_agent(path: PathLike) -> Agent:
    try:
        with Path(path).open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        text = arrays["header"].tobytes()
        count = sum(name.startswith("weight_") for name in arrays)
        layers = tuple((arrays[f"weight_{i}"], arrays[f"bias_{i}"]) for i in range(count))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: damaged, or not a spine-gym agent file.") from None
    header = parse_document("agent", text, path)
    try:
        mean, deviation, clip = (arrays[f"observation_{k}"] for k in ("mean", "deviation", "clip"))
    except KeyError:
        raise InputError(
            f"{path}: its normalisation statistics are missing. Export it again from its run."
        ) from None
    parts = {key.removeprefix("lens_"): array for key, array in arrays.items() if "lens_" in key}
    return Agent(
        layers,
        header["activation"],
        header["squash"],
        Normalization(mean, deviation, float(clip)),
        header["about"],
        memory=tuple(header.get("memory", ())),
        skip=header.get("skip", False),
        clock=header.get("clock", 0.0),
        feature_map=FeatureMap(**parts) if parts else None,
        leaks=tuple(header.get("leaks", ())),
        action_repeat=header.get("action_repeat", 1),
    )


def network_shape(task: BaseTask) -> tuple[int, int]:
    """Return the sizes of the observation and the action that an agent meets, wrappers included."""
    wrapping = task.wrapping
    spaces = (
        (wrapping.observation_space, task.observations.size),
        (wrapping.action_space, task.num_actions),
    )
    inputs, outputs = (size if space is None else flatdim(space) for space, size in spaces)
    return inputs, outputs


def flat_observation(task: BaseTask, observation: Any) -> np.ndarray:
    """A wrapper's observation may be a dictionary or a stack of rows. An agent reads one row."""
    space = task.wrapping.observation_space
    return np.asarray(observation if space is None else flatten(space, observation))


def what_it_was_given(agent: Agent) -> str:
    """Return a few words on what an agent had to start from."""
    about = agent.about
    if about.get("start"):
        basis = f"the agent {about['start']}"
    elif about.get("algo") == "apg":
        basis = "the simulator's gradients"
    elif teacher := about.get("hyperparameters", {}).get("teacher"):
        basis = f"teacher {teacher}"
    elif about["task"]["action_mode"] == "residual":
        basis = "from scratch, on inverse statics"
    else:
        basis = "from scratch"
    return f"{basis}, with {FEATURES_GIVEN}" if agent.feature_map else basis


def check_task(
    name: object,
    about: Document,
    shape: tuple[int, int],
    task: BaseTask,
    allow_other_task: bool,
    inputs: int | None = None,
) -> None:
    """Refuse a network, with `shape` inputs and outputs, that was made for another task.

    `inputs` is how many it would get here, if those are not the observation.
    """
    made_for = about.get("env", "another task")
    observed, outputs = network_shape(task)
    needed = ((inputs or observed) + outputs * bool(about.get("on")), outputs)
    if about.get("env") in TASKS and not allow_other_task:
        Needs().check(f"the agent {name}", task)
    if shape != needed:
        raise OtherTaskError(
            f"{name} was made for {made_for}: it maps {shape[0]} observations to {shape[1]} "
            f"actions, and this task has {needed[0]} and {needed[1]}."
        )
    if "task" in about and not allow_other_task:
        changed = TaskIdentity(about["task"]).differences(TaskIdentity.of(task), Same.KIND)
        if changed:
            raise OtherTaskError(
                f"{name} was made for {made_for}: {'; '.join(changed)}. To test how it transfers, "
                "set the policy option allow_other_task=True."
            )


def caveats_of(about: Document, task: BaseTask) -> list[str]:
    """Return what a reader of an agent's score on a task must be told."""
    caveats = []
    if not TaskIdentity(about["task"]).matches(TaskIdentity.of(task), Same.RULES):
        made_for = short_name(about.get("env", "another task"))
        caveats.append(f"was trained on {made_for}, and this task or its settings differ")
    if about.get("minutes") and not about.get("steps"):
        caveats.append(f"stopped training before its {about['minutes']:g} minutes were over")
    if about.get("trained_steps", math.inf) < about.get("steps", 0):
        done = f"{about['trained_steps']:,} of its {about['steps']:,} steps"
        caveats.append(f"stopped training after {done}")
    return caveats


class AgentPolicy:
    """Runs an exported agent, deterministically."""

    needs_all_sensors = True
    is_our_agent = True  # So it brings any features of its own.

    def __init__(self, task: BaseTask, path: Path, allow_other_task: bool = False) -> None:
        self.agent = agent = load_agent(path)
        self._task, self._actor, self._last_good = task, Actor(agent), LastGood()
        check_task(path, agent.about, agent.shape, task, allow_other_task)
        self.files, self._caveats = [path], caveats_of(agent.about, task)
        self.action_mode: str = agent.about["task"]["action_mode"]
        costs = ("trained_steps", "cpu_seconds", "command", "algo")
        self.training_cost = {key: agent.about[key] for key in costs if key in agent.about}
        self.training_cost["action_mode"] = self.action_mode
        self.given = what_it_was_given(agent)
        self.cpu_seconds = agent.about.get("cpu_seconds")

    def reset(self, reference: object, rng: np.random.Generator) -> None:
        """Any memory starts afresh at step 0."""

    def follow(self, reference: object, shift: int) -> None:
        """An agent reads the target from its observation."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return self._actor(self._last_good(flat_observation(self._task, observation), step), step)
