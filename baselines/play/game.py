"""The simulation behind `spine-gym play`: one robot, several policies, and a target to steer."""

import copy
import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.contract.policy import Policy, can_follow
from baselines.controller.window import Window
from baselines.environments import Env, sim_of, task_of
from baselines.evaluation.rollout import describe_error, policy_generator, prepare
from baselines.play.steering import steering_for
from baselines.sweeps.plan import Entry
from spine_gym.arrays import Array

_AHEAD_SECONDS, _AHEAD_STEPS = 0.6, 14  # Of the reference that a policy gets to see


class _Player(NamedTuple):
    """A policy, with an environment in its own action mode."""

    label: str
    env: Env
    policy: Policy


class Game:
    """Steps one episode without end.

    Attributes:
        steering: None where the target cannot be steered: with a user's own reference, wrappers or
            kind of task, or a policy with no `follow`. The task's own episodes then run in turn.
        settings: Where the user has set each of the steering's dials.
        active: The index of the policy in control.
        ended: Why the episode has ended, or "" while it runs.
    """

    def __init__(
        self, env_id: str, options: dict[str, Any], entries: Sequence[Entry], seed: int
    ) -> None:
        self._players = self._built(env_id, options, entries)
        task = task_of(self._players[0].env)
        is_plain = not task.wrapping.wrappers and "reference" not in options
        is_steered = is_plain and all(can_follow(player.policy) for player in self._players)
        self.steering = steering_for(task) if is_steered else None
        if self.steering and task.steps < self._new_window().steps:  # An episode must hold it.
            longer = options | {"duration": self._new_window().steps * task.dt}
            self._players = self._built(env_id, longer, entries)
        self.labels, self.active, self._seed = [entry.label for entry in entries], 0, seed
        self.reset()

    @property
    def sim(self) -> Any:
        return sim_of(self._players[self.active].env)

    @property
    def error(self) -> str:
        steering = self.steering or steering_for(self.sim.task)
        return steering.error(self._info) if steering else f"Reward: {self._reward:.3f}"

    def reset(self, keep_dials: bool = False) -> None:
        """Start again from rest, with the same robot."""
        _, env, policy = self._players[self.active]
        self._observation, self._info = env.reset(seed=self._seed)
        self._step, self._reward, self.ended = 0, 0.0, ""
        if not keep_dials:
            self.settings: Array = np.zeros(len(self.steering.dials) if self.steering else 0)
        if self.steering:
            self.steering = type(self.steering)(self.steering.task)
            self._window = self._new_window()
            self._follow()
        self._guarded(policy.reset, self._seen_reference(), policy_generator(self._seed))

    def restart(self) -> None:
        """Start again. After a failure in a run that nobody steers, the next episode starts."""
        if self.ended and not self.steering:
            self._seed += 1
        self.reset()

    def switch(self, index: int) -> None:
        """Hand the same robot and the same dials to another policy, starting from rest."""
        self.active = index
        self.reset(keep_dials=True)

    def turn(self, index: int, value: float) -> None:
        assert self.steering is not None
        dial = self.steering.dials[index]
        if not math.isnan(value):  # A slider's text box takes any number.
            self.settings[index] = round(min(max(value, dial.low), dial.high), 6) + 0.0

    def step(self, forces: Array) -> None:
        """Take one control step, under the user's forces on each of MuJoCo's bodies."""
        if not self.ended:
            self.sim.data.xfrc_applied[:] = forces
            self._guarded(self._advance)

    def _advance(self) -> None:
        policy: Any = self._players[self.active].policy
        if self.steering:
            window = self._window
            if window.is_due:
                goal = self.steering.goal(self.settings, window.values[window.step])
                shift = window.towards(goal, self.steering.seconds)
                self._follow()
                policy.follow(self._seen_reference(), shift)
            self._step, window.step = window.step, window.step + 1
        outcome = self._players[self.active].env.step(policy.act(self._observation, self._step))
        self._observation, reward, terminated, truncated, self._info = outcome
        self._step, self._reward = self._step + 1, float(reward)
        if terminated:
            self.ended = (
                f"The episode has failed: {self._info.get('termination_reason') or 'it ended'}."
            )
        elif truncated:
            self._seed += 1
            self.reset()

    def _follow(self) -> None:
        assert self.steering is not None
        self._reference = self.steering.reference(self._window.values)
        self._observation = self.sim.follow(self._reference, self._window.step)

    def _seen_reference(self) -> Any:
        return copy.deepcopy(self._reference if self.steering else self.sim.reference)

    def _new_window(self) -> Window:
        assert self.steering is not None
        task = self.steering.task
        ahead = task.uncertainty.delay_steps + max(round(_AHEAD_SECONDS / task.dt), _AHEAD_STEPS)
        return Window(self.steering.rest, task.dt, ahead)

    def _guarded(self, work: Any, *arguments: Any) -> None:
        """A policy that crashes ends its episode, and leaves the others to be tried."""
        try:
            work(*arguments)
        except Exception as error:
            self.ended, details = describe_error(error)
            print(details, file=sys.stderr)

    @staticmethod
    def _built(env_id: str, options: dict[str, Any], entries: Sequence[Entry]) -> list[_Player]:
        return [_Player(e.label, *prepare(env_id, options, e.source, e.options)) for e in entries]
