"""The one protocol that MPC, RL agents and users' controllers all follow."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from spine_gym import InputError
from spine_gym.checks import check_number


class OtherTaskError(InputError):
    """A policy was not made for a task. The benchmark skips it there."""


def require_kind(name: str, task: object, kind: type) -> None:
    if not isinstance(task, kind):
        raise OtherTaskError(f"{name} is not made for this kind of task.")


def require_stock_interface(name: str, task: Any, *, reads_observation: bool = True) -> None:
    """Refuse a task on which a policy would misread the observation, or be misread."""
    if reads_observation and task.observation_changed_by:
        raise OtherTaskError(
            f"{name} reads spine-gym's own observation, and {task.observation_changed_by} changes "
            "it. Use a policy that was written or trained for this task. A wrapper that only adds "
            "noise or delay can set keeps_observation_layout = True."
        )
    if task.action_changed_by:
        raise OtherTaskError(
            f"{name} sends spine-gym's own actions, and {task.action_changed_by} changes what they "
            "mean. Use a policy that was written or trained for this task."
        )


@runtime_checkable
class Policy(Protocol):
    """A controller, built as `MyPolicy(task, **options)` from a `spine_gym.Task`.

    It is given the task, the reference and the observations, and nothing else. It may also have
    these attributes:

    - `action_mode`, if it acts in one mode only;
    - `solver_failures`, its count of unsolved problems in the current episode;
    - `given`, a few words on what the method had to start from, such as "a model";
    - `cpu_seconds`, what its tuning or training cost.

    And it may have these methods:

    - `learn(log)`, which gets the `spine_gym.Log` of each practice episode;
    - `follow(reference, shift)`, with which it can be steered. `Controller.follow` explains it.
    """

    def reset(self, reference: Any, rng: np.random.Generator) -> None:
        """Start an episode. `rng` is for the policy's own randomness."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        """The action that should bring the spine to `reference.poses[step + 1]`."""


def can_follow(policy: object) -> bool:
    """Whether a policy, and any policy inside it, can take a new reference as it runs."""
    inner = getattr(policy, "policy", None)
    return hasattr(policy, "follow") and (not isinstance(inner, Policy) or can_follow(inner))


def declared(policy: object) -> dict[str, Any]:
    """Return what a policy says that it was given, and what it says that it cost."""
    given, seconds = getattr(policy, "given", ""), getattr(policy, "cpu_seconds", None)
    if not isinstance(given, str):
        raise InputError(f"a policy's `given` must be text, such as 'a model'. It is {given!r}.")
    cost = None if seconds is None else check_number("a policy's cpu_seconds", seconds)
    tuned = getattr(getattr(policy, "policy", policy), "tuned_options", None)
    return {"given": " ".join(given.split()), "cpu_seconds": cost, "tuned_options": tuned}


class LastGood:
    """Fills the gaps in an observation, NaN or infinity, with each entry's last good value.

    An entry that has had none in this episode gets zero, which stands for the robot at rest.
    """

    def __init__(self) -> None:
        self._held: np.ndarray | float = 0.0

    def __call__(self, observation: np.ndarray, step: int) -> np.ndarray:
        is_good = np.isfinite(observation)
        if not is_good.all():
            observation = np.where(is_good, observation, self._held if step else 0.0)
        self._held = np.array(observation)
        return observation
