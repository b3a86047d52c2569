"""The table of speed.py for the arguments that a learner uses, and for `TorchEnv`."""

import itertools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from speed_tools import in_turns, small_actions

import spine_gym
from baselines.environments import full_name
from baselines.reports.formats import Table, number
from spine_gym.envs.registration import short_name

_WINDOW = 15  # Steps


def plain_episode(task: str, count: int, **arguments: Any) -> Callable[[], None]:
    envs: Any = gym.make_vec(full_name(task), count, engine="compiled", num_threads=1, **arguments)
    (action,) = small_actions(envs, 1)

    def run() -> None:
        envs.reset()
        for _ in range(envs.task.steps):
            envs.step(action)

    envs.reset(seed=0)
    return run


def episode_with_gradients(task: str, count: int, **arguments: Any) -> Callable[[], None]:
    """Each window's observations and rewards are differentiated. The last step resets."""
    import torch

    torch.set_num_threads(1)
    env = spine_gym.TorchEnv(full_name(task), count, num_threads=1, **arguments)
    action = torch.tensor(small_actions(env, 1)[0], dtype=torch.float32, requires_grad=True)

    def run() -> None:
        for _ in range(env.task.steps // _WINDOW):
            env.detach()
            steps = [env.step(action) for _ in range(_WINDOW)]
            sums = [observations.sum() + rewards.sum() for observations, rewards, *_ in steps]
            torch.autograd.grad(torch.stack(sums).sum(), action)

    env.reset(seed=0)
    return run


def learning() -> Table:
    """The columns after the first three are multiples of the plain step."""
    rows = [["Task", "Robots", "A plain step (µs a robot)", "With features", "Fastest"]]
    rows[0] += ["With gradients", "With features and gradients"]
    cases = [*itertools.product(("3DRobust", "TrunkBat"), (1, 32, 4096))]
    cases += [(short_name(env_id), 256) for env_id in spine_gym.SUITES["core"]]
    for task, count in cases:
        mode = {"action_mode": "absolute"}
        runs = (
            plain_episode(task, count),
            plain_episode(task, count, features=True, **mode),
            plain_episode(task, count, accuracy="fastest"),
            episode_with_gradients(task, count),
            episode_with_gradients(task, count, features=True, **mode),
        )
        plain, *others = in_turns(5 if count < 1000 else 1, *runs)
        steps = count * gym.make(full_name(task)).get_wrapper_attr("task").steps
        ratios = (number(seconds / plain) for seconds in others)
        rows.append([task, f"{count:,}", number(1e6 * plain / steps), *ratios])
    return Table("What a learner's arguments cost, over whole episodes on one core", rows)
