"""The one protocol that MPC, RL agents and users' controllers all follow."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from spine_gym import InputError


class OtherTaskError(InputError):
    """A policy was not made for a task. The benchmark skips it there."""


def require_kind(name: str, task: object, kind: type) -> None:
    if not isinstance(task, kind):
        raise OtherTaskError(f"{name} is not made for this kind of task.")


@runtime_checkable
class Policy(Protocol):
    """A controller, built as `MyPolicy(task, **options)` from a `spine_gym.Task`.

    It is given the task, the reference and the observations, and nothing else. Two attributes are
    optional: `action_mode`, if it acts in one mode only, and `solver_failures`, its count of
    unsolved problems in the current episode.
    """

    def reset(self, reference: Any, rng: np.random.Generator) -> None:
        """Start an episode. `rng` is for the policy's own randomness."""

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        """The action that should bring the spine to `reference.poses[step + 1]`."""
