"""Runs a task's rules a second time, on tensors, beside the episodes that NumPy runs."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from spine_gym.arrays import Array, BoolArray
from spine_gym.differentiable.nodes import ControlStep, FiniteDifferences, NoGradient
from spine_gym.differentiable.step_gradients import StepGradients, TrueValues
from spine_gym.differentiable.tensor_array import TensorArray, tensor_of, values_of
from spine_gym.envs.presenter import with_rows
from spine_gym.errors import InputError
from spine_gym.tasks.episodes import Episodes, Outcome, without_failed
from spine_gym.tasks.interface import interface_of
from spine_gym.tasks.statements import Prediction, stacked_residuals
from spine_gym.tasks.tracking.task import Task

_NOT_TRACEABLE = (TypeError, AttributeError, ValueError, RuntimeError, IndexError)


class TracedEpisodes:
    """NumPy decides what happens. The tensors repeat its arithmetic, to give it gradients.

    Args:
        control_step: Steps `episodes`.
    """

    def __init__(self, episodes: Episodes, control_step: Callable[[Array], Outcome]) -> None:
        self._episodes = episodes
        self._control_step = control_step
        self._gradients = StepGradients(episodes)
        task = self._task
        self._observation_fault = ""
        owner = interface_of(task).changed_by.get("observation")
        if owner and not task.overrides("sensors"):
            self._observation_fault = (
                f"{owner} changes the observation, so it has no gradient. State what each field "
                "reads in the method `sensors`, or detach the observations."
            )
        self._reward_fault = ""
        if task.overrides("advance") and task.overrides("measure", "reward"):
            self._reward_fault = "it may depend on what the task's own `advance` works out"
        self._needs_differences: set[str] = set()
        self.detach()

    @property
    def _task(self) -> Task:
        task = self._episodes.task
        assert isinstance(task, Task)
        return task

    def detach(self) -> None:
        self._hidden = torch.zeros(()).expand(self._gradients.hidden_shape)
        # The tensors that stand for entries of the robots and of the task's state
        self._robot_tensors: dict[str, Any] = {}
        self._state_tensors: dict[str, Any] = {}

    def restart(self, is_reset: BoolArray) -> None:
        """Take note that some episodes have just been reset."""
        robots = self._episodes.robots
        state = self._episodes.state
        present = {**vars(robots.now), "command": robots.command, "motors": robots.motors.positions}
        for tensors, values in ((self._robot_tensors, present), (self._state_tensors, vars(state))):
            for name, tensor in tensors.items():
                tensors[name] = with_rows(tensor, values[name], is_reset)

    def present_info(self) -> dict[str, Any]:
        """Return the true values now, with no gradients."""
        return self._true_info(self._gradients.true_values())

    def step(self, actions: TensorArray) -> Outcome:
        """Take one control step. Whatever has a gradient is a `TensorArray` in the outcome."""
        task = self._task
        episodes = self._episodes
        simulate = partial(self._control_step, values_of(actions).astype(float))
        if not torch.is_grad_enabled() and self._hidden.requires_grad:
            raise InputError(
                "a step under torch.no_grad() would leave a gap in the gradients of the steps "
                "around it. Call detach() first."
            )
        if not (
            torch.is_grad_enabled() and (actions.tensor.requires_grad or self._hidden.requires_grad)
        ):
            outcome = simulate()
            return outcome._replace(info=outcome.info | self.present_info())

        state = copy.copy(episodes.state)
        vars(state).update(self._state_tensors)
        before = self._robots_with_tensors()
        command = self._command(before, state, actions)
        outcome, record = self._gradients.recorded(simulate)
        observed, *tensors, self._hidden = ControlStep.apply(
            self._gradients, record, self._gradients.true_values(), command.tensor, self._hidden
        )
        true = TrueValues._make(map(TensorArray, tensors))
        if self._observation_fault:
            observed = NoGradient.apply(self._observation_fault, outcome.observations, self._hidden)
        true_info = self._true_info(true)
        self._robot_tensors = {
            "state": true.states,
            "tensions": true_info["tensions"],
            "ball": true.balls,
            "motors": true.motors,
            "command": command,
        }
        robots = self._robots_with_tensors()
        robots.before = before.now
        robots.last_command = before.command

        vars(state).update(
            {
                name: value
                for name, value in vars(episodes.state).items()
                if name not in task.goal.changing
            }
        )
        task.goal.advance(robots, state)
        self._state_tensors = {n: v for n, v in vars(state).items() if isinstance(v, TensorArray)}
        info = outcome.info | self._measures_and_rewards(robots, state, outcome) | true_info
        first, *others = (info[name] for name in outcome.reward_terms)
        rewards = sum(others, first)
        observations: Any = TensorArray(observed)
        return outcome._replace(observations=observations, rewards=rewards, info=info)

    def _robots_with_tensors(self) -> Any:
        """Return a stand-in for the robots, whose true values are tensors."""
        robots = copy.copy(self._episodes.robots)
        tensors = dict(self._robot_tensors)
        if tensors:
            robots.command = tensors.pop("command")
            robots.motors = copy.copy(robots.motors)
            robots.motors.positions = tensors.pop("motors")
            robots.now = replace(robots.now, **tensors)
        return robots

    def _command(self, robots: Any, state: Any, actions: Any) -> TensorArray:
        try:
            command = self._task.command(robots, state, actions)
        except _NOT_TRACEABLE as error:
            raise InputError(
                f"the `command` of {type(self._task).__name__} has no gradient: {error}."
            ) from error
        return TensorArray(tensor_of(command))

    def _measures_and_rewards(self, robots: Any, state: Any, outcome: Outcome) -> dict[str, Any]:
        task = self._task
        if not self._reward_fault:
            try:
                info = task.measure(robots, state)
                terms = task.reward(robots, state, info)
            except _NOT_TRACEABLE as error:
                if not task.overrides("measure", "reward"):
                    raise
                self._reward_fault = str(error)
            else:
                if any(isinstance(term, TensorArray) for term in terms.values()):
                    return without_failed(terms, outcome.terminated) | info
                self._reward_fault = "it reads no true value, except to compare it"
        reason = (
            f"the reward of {type(task).__name__} has no gradient: {self._reward_fault}. Write "
            "`measure` and `reward` with NumPy's operators and common functions, or build your "
            "loss from info['residuals'] and info['state']."
        )
        return {
            name: TensorArray(NoGradient.apply(reason, values, self._hidden))
            for name, values in outcome.info.items()
            if values.dtype.kind == "f"
        }

    def _true_info(self, true: TrueValues) -> dict[str, Any]:
        task = self._task
        episodes = self._episodes
        tensions = np.maximum(true.pulls, 0.0)
        values = true.states, tensions, true.motors, true.balls
        targets = task.goal.targets_now(episodes.robots, episodes.state)  # type: ignore[arg-type]
        margins = self._statement("margins", values)
        info = {
            "state": true.states,
            "tensions": tensions,
            "pulls": true.pulls,
            "motors": true.motors,
            "residuals": self._statement("residuals", (*values, targets)),
            "margins": np.concatenate([true.clearances, margins], axis=1),
            "lures": self._statement("lures", values),
        }
        return info | {"ball_state": true.balls} if task.ball else info

    def _statement(self, name: str, arguments: tuple[Any, ...]) -> Any:
        """Return the task's residuals, margins or lures as one array (N, count)."""
        task = self._task

        def stated(*values: Any) -> Any:
            predicted = Prediction(task.structure, *values[:4])
            return stacked_residuals(getattr(task, name)(predicted, *values[4:]), (len(values[0]),))

        if name not in self._needs_differences or not isinstance(arguments[0], TensorArray):
            try:
                return stated(*arguments)
            except _NOT_TRACEABLE:
                if not (task.overrides(name) and isinstance(arguments[0], TensorArray)):
                    raise
                self._needs_differences.add(name)
        return TensorArray(FiniteDifferences.apply(stated, *map(tensor_of, arguments)))
