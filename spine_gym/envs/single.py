"""The Gymnasium environment."""

import copy
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import mujoco
import numpy as np
from numpy.typing import ArrayLike

from spine_gym.arrays import Array, Float32Array, Image
from spine_gym.checks import check_array, check_integer
from spine_gym.drawing.scene import Frame
from spine_gym.envs.base import RENDER_MODES, SpineEnvBase, checked_actions
from spine_gym.errors import InputError
from spine_gym.plant.draws import Plant
from spine_gym.simulation.physics import SinglePhysics
from spine_gym.tasks.base import Info
from spine_gym.tasks.episodes import Outcome


class Step(NamedTuple):
    """What an environment was given and returned, before any wrapper. A reset has no action."""

    action: Array | None
    observation: Float32Array
    reward: float
    state: Array
    info: dict[str, Any]


class _WithoutReason(dict[str, Any]):
    """The `info` of an episode that has not failed, in a program that has imported TorchRL.

    TorchRL makes a tensor of every entry that it finds, and cannot do that with text. So the empty
    reason is not listed, though it can still be looked up.
    """

    def __missing__(self, key: str) -> str:
        if key != "termination_reason":
            raise KeyError(key)
        return ""


class SpineEnv(SpineEnvBase, gym.Env[Float32Array, Float32Array]):
    """A cable-driven robot on any of the tasks.

    docs/environments.md gives the arguments, actions, observation, reward and episode ends.

    Attributes:
        task: What a policy may know: the nominal robot and the settings.
        dt: The control period, in seconds.
        listeners: Functions that are called with a `Step` after each reset and each control step.
    """

    metadata = {"render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **arguments: Any) -> None:
        self.engine = arguments.pop("engine", "mujoco")
        self._setup(render_mode, arguments, self.engine, 1, 1, SinglePhysics)
        self.observation_space, self.action_space = self._spaces()
        self.listeners: list[Callable[[Step], None]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Start an episode.

        With `options={"practice": n}`, for n from 1 up, the episode has the hidden plant that this
        seed gives, but another reference, other noise and another push.
        """
        if (options or {}).keys() - {"practice"}:
            raise InputError(
                f"reset takes no options but 'practice', got {options!r}. Pass them to gym.make."
            )
        practice = check_integer("practice", (options or {}).get("practice", 0))
        super().reset(seed=seed)
        self._episodes.reset(np.zeros(1, dtype=np.intp), [self.np_random], practice)
        self._started = True
        if self.render_mode == "human":
            self.render()
        observations, infos = self._episodes.observe()
        if self.listeners:
            self._tell_listeners(None, 0.0, observations, infos)
        return self._shown(observations)[0], self._one_info(infos)

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        self._require_reset()
        actions = checked_actions(action, (self._episodes.task.num_actions,))[None]
        if self._presenter:
            outcome = self._presenter.step(actions, self._control_step)
            observations = self._presenter.show(outcome.observations)
        else:
            outcome = self._control_step(actions)
            observations = outcome.observations
        ends = outcome.terminated.item(), outcome.truncated.item()
        return observations[0], outcome.rewards.item(), *ends, self._one_info(outcome.info)

    @property
    def disturbance_scale(self) -> float:
        """Multiplies the plant's errors, the pushes and the noise, from the next reset on."""
        return float(self._episodes.scales[0])

    @disturbance_scale.setter
    def disturbance_scale(self, scale: float) -> None:
        self._set_scales([0], scale)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        if not hasattr(self, name):
            self._refuse_setting(name)
        return super().set_wrapper_attr(name, value, force=force)

    def render(self) -> Any:
        """A (height, width, 3) image in "rgb_array" mode, and otherwise None."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode.")
            return None
        return next(iter(self._draw()), None)

    def capture(self) -> Frame:
        """What `render` would draw now, in a small form that `draw` turns into an image."""
        self._require_reset()
        frame: Frame = self._episodes.frame(0)
        return frame

    def draw(self, frame: Frame) -> Image:
        return self._open_renderer().image(frame)

    def close(self) -> None:
        self._close_renderer()

    @property
    def model(self) -> mujoco.MjModel:
        return self._episodes.robots.physics.model

    @property
    def data(self) -> mujoco.MjData:
        physics = self._episodes.robots.physics
        assert isinstance(physics, SinglePhysics)
        return physics.data

    @property
    def state(self) -> Array:
        """A copy of the true state."""
        self._require_reset()
        return np.asarray(self._episodes.robots.current_state()[0])

    @property
    def last_command(self) -> Array:
        """What the motors were last told: on a tracking task, the rest lengths in metres."""
        self._require_reset()
        return np.array(self._episodes.robots.command[0])

    @property
    def reference(self) -> Any:
        """This episode's goal: on a tracking task, its `Reference`."""
        self._require_reset()
        return self._episodes.references[0]

    @property
    def plant(self) -> Plant:
        """This episode's hidden parameters, for analysis only."""
        self._require_reset()
        plant: Plant = self._episodes.robots.plants[0]
        return plant

    def set_state(self, state: ArrayLike) -> None:
        """Move the robot to a state such as `state` gives. The motors and the clock stay."""
        self._require_reset()
        robots = self._episodes.robots
        robots.set_state(check_array("state", state, robots.now.state.shape[1])[None])

    def follow(self, reference: Any, step: int) -> Float32Array:
        """Go on with another reference, from its row `step`, and return the observation.

        The task's own push is called off. Repeated calls let an episode run without end.
        """
        self._require_reset()
        if reference.steps > self.task.steps:
            raise InputError(f"the reference may have {self.task.steps} steps. Raise `duration`.")
        rows = np.minimum(np.arange(self.task.steps + 1), reference.steps)  # Its last row is held.
        whole = type(reference)(*(values[rows] for values in vars(reference).values()))
        self._episodes.follow(
            whole, check_integer("step", step, 0, reference.steps), self.np_random
        )
        observation: Float32Array = self._shown(self._episodes.observe()[0])[0]
        return observation

    def action_for(self, rest_lengths: ArrayLike) -> Float32Array:
        """The next action whose command is nearest to these rest lengths or motor positions."""
        if self.task.spine.floating:
            raise InputError("this task's actions drive motors, not single rest lengths.")
        if self.feature_map:
            raise InputError("with features=True, an action is a network's output, not a command.")
        if self.task.actions.mode != "absolute":
            self._require_reset()
        lengths = check_array("rest_lengths", rest_lengths, self.task.num_actions, stacked=True)
        origin = self.task.action_origin(self._episodes.robots, self._episodes.state)
        return np.asarray(self.task.actions.action(lengths, origin[0]))

    def _control_step(self, actions: Array) -> Outcome:
        outcome = self._episodes.step(actions)
        if self.render_mode == "human":
            self.render()
        if self.listeners:
            self._tell_listeners(
                actions, outcome.rewards.item(), outcome.observations, outcome.info
            )
        return outcome

    def _tell_listeners(
        self, actions: Array | None, reward: float, observations: Float32Array, infos: Info
    ) -> None:
        for listener in self.listeners:
            action = None if actions is None else actions[0].copy()
            state = self._episodes.robots.now.state[0].copy()
            info = self._worded({key: copy.copy(values[0]) for key, values in infos.items()})
            listener(Step(action, observations[0].copy(), reward, state, info))

    def _one_info(self, infos: Info) -> dict[str, Any]:
        info = self._worded({key: values[0] for key, values in infos.items()})
        if "torchrl" in sys.modules and info.get("termination_reason") == "":
            info = _WithoutReason({k: v for k, v in info.items() if k != "termination_reason"})
        return info

    def _worded(self, info: dict[str, Any]) -> dict[str, Any]:
        """Put the reason for a termination in words, unless `numeric_info` is set."""
        if not self._numeric_info:
            reasons = self._episodes.task.failure_reasons
            info["termination_reason"] = reasons[info.pop("termination_code")]
        return info

    def _get_random_state(self) -> Any:
        return self._np_random, self._np_random_seed

    def _set_random_state(self, state: Any) -> None:
        self._np_random, self._np_random_seed = state
