"""Runs a policy that acts in one action mode on a task that has another."""

import warnings
from typing import Any, cast

import numpy as np

from baselines.contract.policy import Policy
from spine_gym import Reference, Task
from spine_gym.arrays import Array
from spine_gym.tasks.tracking.reference import make_reference

_ROUNDING = 1e-6  # Of the spine's travel: how exactly an observation shows the last command


class Converted:
    """Turns each action into the one that gives the same command in the task's mode.

    It has the policy's attributes, so `action_mode` is still the policy's own. A program may make
    its environment in that mode after it has built the policy. The next observation shows that it
    has, and the conversion then stops.
    """

    def __init__(self, task: Task, policy: Policy, mode: str) -> None:
        self.policy = policy
        self._task = task
        self._own = task.in_mode(mode).actions
        self._theirs = task.actions
        self._feedforward: Array | None = None
        self._expected: list[Array] = []  # The next observation's command, in each of the modes
        self._has_warned = False

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "policy":
            raise AttributeError(name)
        return getattr(self.policy, name)

    def reset(self, reference: Reference, rng: np.random.Generator) -> None:
        self.policy.reset(reference, rng)
        self._plan(reference)

    def follow(self, reference: Reference, shift: int) -> None:
        cast(Any, self.policy).follow(reference, shift)
        self._plan(reference)

    def _plan(self, reference: Reference) -> None:
        if reference is not None and "residual" in (self._own.mode, self._theirs.mode):
            self._feedforward = self._task.feedforward(reference)

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        seen = self._task.observations.decode(
            np.atleast_2d(np.where(np.isinf(observation), np.nan, observation))
        )
        last = seen.command if hasattr(seen, "command") else seen.rest_lengths
        tolerance = _ROUNDING * self._task.structure.travel
        if step and self._expected and self._expected[0].shape == last.shape:
            theirs, own = (np.abs(each - last).max() for each in self._expected)
            if own < tolerance < theirs / 10:
                self._theirs = self._own
            last = np.where(np.isnan(last), self._expected[0], last)
        action = self.policy.act(observation, step)
        if self._theirs is self._own or np.shape(action)[-1:] != last.shape[-1:]:
            return action
        last, static = np.where(np.isnan(last), self._own.center, last), self._static(seen, step)
        own_origin, origin = (
            np.atleast_2d(m.origin(last, static)) for m in (self._own, self._theirs)
        )
        wanted = self._own.rest_lengths(np.atleast_2d(np.asarray(action, float)), own_origin)
        converted = self._theirs.action(wanted, origin)
        sent = converted.astype(float)
        self._expected = [
            self._theirs.rest_lengths(sent, origin),
            self._own.rest_lengths(sent, own_origin),
        ]
        if np.abs(self._expected[0] - wanted).max() > 100 * tolerance and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"the policy acts in {self._own.mode!r} mode, and {self._theirs.mode!r} mode "
                f"cannot reach all of its commands. Use action_mode={self._own.mode!r}.",
                stacklevel=2,
            )
        return converted.reshape(np.shape(action))

    def _static(self, seen: Any, step: int) -> Array:
        """Return the inverse statics of the target. With no `reset`, the observation gives it."""
        task = self._task
        if self._feedforward is not None:
            return np.asarray(self._feedforward[min(step, len(self._feedforward) - 1)])
        if "residual" not in (self._own.mode, self._theirs.mode):
            return self._own.center
        targets = task.implied_targets(seen)
        return task.feedforward(make_reference(task.spine, np.vstack([targets] * 2), task.dt))[
            : len(targets)
        ]
