"""A trained network as plain arrays, and the policy that runs it on NumPy."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import flatdim, flatten

from baselines.agents.lens import Lens
from baselines.agents.memory import Memory
from baselines.contract.policy import LastGood, Needs, OtherTaskError
from baselines.storage.documents import Document, differences, dump_document, parse_document
from spine_gym import InputError, load_spine
from spine_gym.envs.registration import TASKS, short_name
from spine_gym.files.spine_file import STOCK_NAMES
from spine_gym.files.text import PathLike, atomic_path
from spine_gym.fitting.likeness import is_fit_of
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.identity import spine_hash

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
        lens: If it has one, its input is the lens's features, and its output the motors' speeds.
        leaks: For each of its leaky units, the share of the way to a goal that it covers in a step.
            The units are its last inputs, and their goals are its last outputs.
    """

    layers: tuple[tuple[np.ndarray, np.ndarray], ...]
    activation: str
    squash: bool
    normalization: Normalization
    about: Document
    memory: tuple[float, ...] = ()
    skip: bool = False
    clock: float = 0.0
    lens: Lens | None = None
    leaks: tuple[float, ...] = ()

    @property
    def recurrent(self) -> bool:
        return bool(self.memory or self.clock)

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of an observation and of an action."""
        return (len(self.lens.matrix), len(self.lens.gains)) if self.lens else self.inner_shape

    @property
    def inner_shape(self) -> tuple[int, int]:
        """The same sizes, but behind any lens."""
        inputs, actions = (
            n - len(self.leaks) for n in (self.layers[0][0].shape[1], len(self.layers[-1][1]))
        )
        if self.recurrent:
            inputs = (inputs - 2 * bool(self.clock)) // (1 + len(self.memory)) - actions
        return inputs, actions

    def respond(
        self, observations: Any, units: Any, recall: Callable[[Any], Any]
    ) -> tuple[Any, Any, Any]:
        """Return the actions for observations (N, size), the outputs behind them and the new units.

        `recall` adds the fading averages to the network's inputs. This also builds the ONNX graph.
        """
        inputs, frame = self.lens.inputs(observations) if self.lens else (observations, None)
        if self.leaks:
            outputs, motors = self(np.concatenate([inputs, units], axis=1)), self.shape[1]
            units = units + (outputs[:, motors:] * MEMORY_RANGE - units) * np.float32(self.leaks)  # type: ignore[arg-type]
            outputs = outputs[:, :motors]
        else:
            outputs = self(recall(inputs) if self.recurrent else inputs)
        if self.lens:
            return self.lens.actions(observations, self.lens.speeds(outputs, frame)), outputs, units
        return outputs, outputs, units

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
        self._agent, self._memory = (
            agent,
            Memory(agent.memory, agent.clock, *agent.inner_shape, count),
        )
        self._outputs, self._units = np.empty(0), np.zeros((count, len(agent.leaks)), np.float32)

    def __call__(self, observations: np.ndarray, step: int) -> np.ndarray:
        def recall(inputs: np.ndarray) -> np.ndarray:
            if step == 0:
                self._memory.start(inputs)
            else:
                self._memory.advance(inputs, self._outputs)
            return self._memory.inputs()

        rows, units = np.atleast_2d(observations), self._units * (step > 0)
        actions, self._outputs, self._units = self._agent.respond(rows, units, recall)
        return np.array(actions).reshape(*observations.shape[:-1], -1)


def save_agent(agent: Agent, path: PathLike) -> None:
    """Write an .npz file of plain arrays, in the earliest version that can hold the agent.

    `header` is JSON in UTF-8, with `format_version` and those attributes of the `Agent` that are no
    arrays. The layers are `weight_0`, `bias_0`, `weight_1` and so on. The fields of the
    `Normalization` have `observation_` in front, and those of any `Lens` have `lens_`.
    """
    header = {"activation": agent.activation, "squash": agent.squash, "about": agent.about}
    arrays = {f"observation_{key}": value for key, value in vars(agent.normalization).items()}
    for index, (weight, bias) in enumerate(agent.layers):
        arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
    newer = {"memory": agent.memory, "skip": agent.skip, "clock": agent.clock}
    header, version = (header | newer, 2) if any(newer.values()) else (header, 1)
    version = 4 if agent.about.get("on") else 3 if agent.activation == "elu" else version
    if agent.lens or agent.activation == "silu":
        header, version = header | {"leaks": agent.leaks}, 5
        arrays |= {
            f"lens_{key}": value for key, value in (vars(agent.lens) if agent.lens else {}).items()
        }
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
    normalization = Normalization(mean, deviation, float(clip))
    newer = tuple(header.get("memory", ())), header.get("skip", False), header.get("clock", 0.0)
    parts = {key.removeprefix("lens_"): own for key, own in arrays.items() if "lens_" in key}
    lens = Lens(**parts) if parts else None
    network = layers, header["activation"], header["squash"], normalization
    return Agent(*network, header["about"], *newer, lens, tuple(header.get("leaks", ())))


def task_kind(description: Document) -> Document:
    """The settings that make two tasks the same to an agent.

    Disturbances and duration may differ, and a user's reference counts as one more random one.
    """
    keys = (
        "kind",
        "spine",
        "spine_hash",
        "control_period",
        "pretension",
        "robust",
        "sensors",
        "rough",
        "hold_spine",
        "observation_changed_by",
        "action_changed_by",
    )
    reference = "bend" if description.get("reference") == "bend" else "random"
    return {key: description.get(key) for key in keys} | {"reference": reference}


def differences_in_kind(kind: Document, task: BaseTask) -> list[str]:
    """Return how a task differs from a `task_kind`, in words.

    What was made for a stock spine also suits a fit of that spine to a real rig.
    """
    found, name = task_kind(task.describe()), task.spine.name
    if name in STOCK_NAMES and found["spine_hash"] != kind["spine_hash"]:
        stock = load_spine(name)
        if is_fit_of(task.spine, stock):
            found["spine_hash"] = spine_hash(stock)
    return differences(kind, found)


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


def what_it_was_given(about: Document) -> str:
    """Return a few words on what an agent had to start from."""
    teacher = about.get("hyperparameters", {}).get("teacher")
    if about.get("start"):
        return f"the agent {about['start']}"
    if about.get("algo") == "apg":
        return "the simulator's gradients"
    if teacher:
        return f"teacher {teacher}"
    return "from scratch" + ", on inverse statics" * (about["task"]["action_mode"] == "residual")


def check_task(
    name: object, about: Document, shape: tuple[int, int], task: BaseTask, allow_other_task: bool
) -> None:
    """Refuse a network, with `shape` inputs and outputs, that was made for another task."""
    made_for = about.get("env", "another task")
    inputs, outputs = network_shape(task)
    needed = (inputs + outputs * bool(about.get("on")), outputs)
    if about.get("env") in TASKS and not allow_other_task:
        Needs().check(f"the agent {name}", task)
    if shape != needed:
        raise OtherTaskError(
            f"{name} was made for {made_for}: it maps {shape[0]} observations to {shape[1]} "
            f"actions, and this task has {needed[0]} and {needed[1]}."
        )
    if "task" in about and not allow_other_task:
        changed = differences_in_kind(task_kind(about["task"]), task)
        if changed:
            raise OtherTaskError(
                f"{name} was made for {made_for}: {'; '.join(changed)}. To test how it transfers, "
                "set the policy option allow_other_task=True."
            )


def caveats_of(about: Document, task: BaseTask) -> list[str]:
    """Return what a reader of an agent's score on a task must be told."""
    caveats, any_mode = [], {"action_mode": ""}
    if differences(about["task"] | any_mode, task.describe() | any_mode):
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

    def __init__(self, task: BaseTask, path: Path, allow_other_task: bool = False) -> None:
        self.agent = agent = load_agent(path)
        self._task, self._actor, self._last_good = task, Actor(agent), LastGood()
        check_task(path, agent.about, agent.shape, task, allow_other_task)
        self.files, self._caveats = [path], caveats_of(agent.about, task)
        self.action_mode: str = agent.about["task"]["action_mode"]
        costs = ("trained_steps", "cpu_seconds", "command", "algo")
        self.training_cost = {key: agent.about[key] for key in costs if key in agent.about}
        self.training_cost["action_mode"] = self.action_mode
        self.given, self.cpu_seconds = (
            what_it_was_given(agent.about),
            agent.about.get("cpu_seconds"),
        )

    def reset(self, reference: object, rng: np.random.Generator) -> None:
        """Any memory starts afresh at step 0."""

    def follow(self, reference: object, shift: int) -> None:
        """An agent reads the target from its observation."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return self._actor(self._last_good(flat_observation(self._task, observation), step), step)
