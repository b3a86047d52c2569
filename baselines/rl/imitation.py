"""A warm start: the network learns to act as a controller does, before PPO takes over.

It is DAgger (Ross, Gordon and Bagnell, 2011). The teacher labels the states that the student's own
actions lead to. It is an ordinary policy: it has the observations and the whole reference, but
never the true plant.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from baselines.agents.agent import Normalization
from baselines.agents.memory import Memory
from baselines.contract.policy import Policy
from baselines.rl.settings import TrainingSettings

_ROUNDS, _EPOCHS, _BATCH, _LEARNING_RATE = 4, 12, 256, 1e-3
_RIDGE = 1e-4
_NOISE = 0.01  # On the actions of the first round, so that the teacher shows how it recovers


def imitate(
    network: Any,
    envs: Any,
    make_teacher: Callable[[], Policy],
    settings: TrainingSettings,
    rng: np.random.Generator,
) -> Normalization:
    """Fit `network`, a `SplitPolicy`, by a recipe's `settings`. Returns its inputs' scaling."""
    teachers = [make_teacher() for _ in range(envs.num_envs)]
    batches = max(round(settings.teacher_steps / (_ROUNDS * envs.num_envs * envs.task.steps)), 1)
    inputs, labels, scaling = np.empty(0), np.empty(0), None
    for round_ in range(_ROUNDS):
        student = _actor(network, scaling) if scaling else None
        new = [_episodes(envs, teachers, student, settings, rng) for _ in range(batches)]
        seen = [*new, (inputs, labels)] if round_ else new
        inputs, labels = (np.concatenate(parts) for parts in zip(*seen, strict=True))
        deviation = np.maximum(inputs.std(axis=0), 1e-4)
        scaling = Normalization(inputs.mean(axis=0), deviation, 20.0)
        _fit(network, scaling(inputs), labels, last=round_ == _ROUNDS - 1)
    assert scaling is not None
    return scaling


def _actor(network: Any, scaling: Normalization) -> Callable[[np.ndarray], np.ndarray]:
    def act(inputs: np.ndarray) -> np.ndarray:
        scaled = np.pad(scaling(inputs), ((0, 0), (0, network.critic_only)))
        return np.asarray(network.predict(scaled, deterministic=True)[0])

    return act


def _episodes(
    envs: Any,
    teachers: list[Policy],
    student: Callable[[np.ndarray], np.ndarray] | None,
    settings: TrainingSettings,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    observations, _ = envs.reset(seed=int(rng.integers(2**32, 2**62)))
    sizes = envs.task.observations.size, envs.task.num_actions, envs.num_envs
    memory = Memory(settings.memory, settings.clock, *sizes)
    memory.start(observations)
    recurrent = bool(settings.memory or settings.clock)
    for teacher, reference in zip(teachers, envs.references, strict=True):
        teacher.reset(copy.deepcopy(reference), rng)
    alive, inputs, labels = np.ones(envs.num_envs, dtype=bool), [], []
    for step in range(envs.task.steps):
        taught = np.zeros(envs.action_space.shape, dtype=np.float32)
        for index in np.flatnonzero(alive):
            taught[index] = teachers[index].act(observations[index], step)
        seen = memory.inputs() if recurrent else observations
        inputs.append(seen[alive])
        labels.append(taught[alive])
        actions = taught + _NOISE * rng.standard_normal(taught.shape)
        if student:  # Held near the teacher, so that one runaway does not swamp the data
            actions = taught + np.clip(student(seen) - taught, -0.1, 0.1)
        if noise := settings.teacher_noise:
            actions += noise * rng.standard_normal(taught.shape)
        observations, _, terminated, _, _ = envs.step(actions := actions.clip(-1, 1))
        memory.advance(observations, actions)
        alive &= ~terminated
    return np.concatenate(inputs), np.concatenate(labels)


def _fit(network: Any, inputs: np.ndarray, labels: np.ndarray, last: bool) -> None:
    """The linear path by least squares, and the hidden layers on what that leaves."""
    x, y = torch.as_tensor(inputs), torch.as_tensor(labels)
    hidden, output = network.mlp_extractor.policy_net.hidden, network.action_net
    wide = torch.cat([x, torch.ones(len(x), 1)], dim=1).double()
    ridge = _RIDGE * len(x) * torch.eye(wide.shape[1])
    linear = torch.linalg.solve(wide.T @ wide + ridge, wide.T @ y.double())
    rest = (y - wide @ linear).float()
    size = rest.std()
    head = torch.nn.Linear(output.in_features - x.shape[1], y.shape[1])
    epochs = _EPOCHS * (3 if last else 1)
    optimizer = torch.optim.AdamW([*hidden.parameters(), *head.parameters()], weight_decay=0.1)
    steps = epochs * -(-len(x) // _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, total_steps=steps)
    for _ in range(epochs):
        for rows in torch.randperm(len(x)).split(_BATCH):
            loss = torch.nn.functional.smooth_l1_loss(head(hidden(x[rows])), rest[rows] / size)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
    with torch.no_grad():
        output.weight.copy_(torch.cat([linear[:-1].T.float(), size * head.weight], dim=1))
        output.bias.copy_(linear[-1].float() + size * head.bias)
