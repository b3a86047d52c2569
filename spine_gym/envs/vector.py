"""The native vector environment, on `mujoco.batch` or on the compiled engine."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from spine_gym.arrays import AnyArray, Array, BoolArray, Float32Array
from spine_gym.checks import check_array, check_choice, check_integer
from spine_gym.envs.base import RENDER_MODES, SpineEnvBase, checked_actions
from spine_gym.envs.object_arrays import ObjectArray
from spine_gym.errors import InputError
from spine_gym.simulation.physics import BatchPhysics
from spine_gym.tasks.episodes import Episodes, Outcome


class SpineVectorEnv(SpineEnvBase, VectorEnv[Float32Array, Float32Array, AnyArray]):
    """`num_envs` environments, stepped together. Environment i matches a single one at seed + i.

    Args:
        autoreset_mode: An `AutoresetMode`, or its value.
        num_threads: The engine's threads. 0 takes one for each core.
        max_episode_steps: Truncate an episode after this many steps, if it has not ended.
        engine: "mujoco", or "compiled", which is many times as fast but only for fixed spines.
        arguments: Those of the single environment.
    """

    metadata = {"render_modes": RENDER_MODES, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int = 0,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        engine: str = "mujoco",
        **arguments: Any,
    ) -> None:
        self.num_envs = check_integer("num_envs", num_envs, 1)
        threads = check_integer("num_threads", num_threads)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.engine = engine
        mujoco = partial(BatchPhysics, count=num_envs, threads=threads)
        self._setup(render_mode, arguments, engine, num_envs, threads, mujoco)
        self._step_limit = self.task.steps
        repeat = self.task.presentation.action_repeat
        if max_episode_steps not in (None, -1):  # As in gym.make, -1 sets no limit.
            self._step_limit = repeat * check_integer("max_episode_steps", max_episode_steps, 1)
        if self._step_limit >= self.task.steps + repeat:
            warnings.warn(
                f"max_episode_steps={max_episode_steps} has no effect: an episode ends after "
                f"{self.task.steps} steps. To lengthen it, pass "
                f"duration={self._step_limit * self.dt:g}.",
                stacklevel=3,
            )
        self.metadata["autoreset_mode"] = self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.single_observation_space, self.single_action_space = self._spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._generators, self._seeds = map(
            list, zip(*(seeding.np_random() for _ in range(num_envs)), strict=True)
        )
        self._finished = np.zeros(num_envs, dtype=bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Reset every environment, or those that `options["reset_mask"]` marks."""
        mask = self.begin_reset(seed, options)
        observations, info = self.restart(mask)
        return self._shown(observations), _with_masks(self._worded(info), mask)

    def begin_reset(
        self, seed: int | Sequence[int | None] | None, options: dict[str, Any] | None
    ) -> BoolArray:
        """Check the arguments of `reset`, and use the seeds. Return which episodes must restart."""
        mask = np.ones(self.num_envs, dtype=bool)
        for key, value in (options or {}).items():
            check_choice("reset option", key, ["reset_mask"])
            mask = np.asarray(value)
            if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
                raise InputError(f"reset_mask must be {self.num_envs} booleans, one or more True.")
            if not mask.all():
                self._require_reset()
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            if len(seed) != self.num_envs:
                raise InputError(f"give one seed or {self.num_envs} of them, not {len(seed)}.")
            for index, number in enumerate(seed):
                if mask[index] and number is not None:
                    self._generators[index], self._seeds[index] = seeding.np_random(int(number))
        self._started = True
        return mask

    def restart(self, mask: BoolArray) -> tuple[Float32Array, dict[str, Any]]:
        """Start the marked episodes. Return the task's own observations and `info`."""
        ids = np.flatnonzero(mask)
        self._episodes.reset(ids, [self._generators[index] for index in ids])
        self._finished = self._finished & ~mask
        return self._episodes.observe()

    def control_step(self, actions: Array) -> Outcome:
        """Take one control step with the task's own actions, and reset nothing."""
        outcome = self._episodes.step(actions)
        is_cut_off = self._episodes.robots.steps >= self._step_limit
        return outcome._replace(truncated=outcome.truncated | is_cut_off)

    def step(self, actions: Any) -> tuple[Float32Array, Array, AnyArray, AnyArray, dict[str, Any]]:
        self._require_reset()
        stale = self._finished
        if self.autoreset_mode is AutoresetMode.DISABLED and stale.any():
            raise InputError(
                f"environments {np.flatnonzero(stale).tolist()} have ended and autoreset is "
                "disabled. Call reset(options={'reset_mask': ...}) first."
            )
        actions = checked_actions(actions, (self.num_envs, self.task.num_actions))
        if self._presenter:
            outcome = self._presenter.step(actions, self.control_step)
        else:
            outcome = self.control_step(actions)
        observations = outcome.observations
        rewards = outcome.rewards
        info = self._worded(outcome.info)
        terminated = outcome.terminated & ~stale
        truncated = outcome.truncated & ~stale
        self._finished = terminated | truncated

        final: dict[str, Any] = {}
        restarted = stale
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            restarted = self._finished.copy()
            if restarted.any():
                final = self._final_entries(observations, info, restarted)
        else:
            rewards[stale] = 0.0
        if restarted.any():
            fresh, first = self.restart(restarted)
            first = self._worded(first)
            observations[restarted] = fresh[restarted]
            for key, value in info.items():
                value[restarted] = first[key][restarted]
        if self.render_mode == "human":
            self.render()
        info = _with_masks(info, np.ones(self.num_envs, dtype=bool)) | _with_masks(final, restarted)
        return self._shown(observations), rewards, terminated, truncated, info

    def _final_entries(
        self, observations: Float32Array, info: dict[str, Any], ended: BoolArray
    ) -> dict[str, Any]:
        """Return what Gymnasium keeps in `info` of the episodes that a step ends and resets."""
        shown = self._presenter.inputs(observations) if self._presenter else observations
        last = ObjectArray.of([None] * self.num_envs)
        for index in np.flatnonzero(ended):
            last[index] = shown[index].copy()
        closing = {key: value.copy() for key, value in info.items()}
        return {"final_obs": last, "final_info": _with_masks(closing, ended)}

    def render(self) -> Any:
        """An image of each environment in "rgb_array" mode. "human" shows the first."""
        return (tuple(self._draw()) or None) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        self._close_renderer()

    @property
    def episodes(self) -> Episodes:
        """The rules and the true plants, for a trainer. A policy must never read them."""
        return self._episodes

    @property
    def states(self) -> Array:
        """A copy of the true states, one row for each environment."""
        self._require_reset()
        return np.array(self._episodes.robots.now.state)

    @property
    def references(self) -> tuple[Any, ...]:
        self._require_reset()
        return tuple(self._episodes.references)

    def set_states(self, states: Any) -> None:
        """Move every robot to a state such as `states` gives. The motors and the clocks stay."""
        shape = self.states.shape
        checked = check_array("states", states, shape[1], stacked=True)
        if checked.shape != shape:
            raise InputError(f"states must have shape {shape}, got {checked.shape}.")
        self._episodes.robots.set_state(checked)

    @property
    def disturbance_scale(self) -> float | tuple[float, ...]:
        """Each environment takes it at its next reset. Set one number, or one for each."""
        scales = self._episodes.scales
        return scales[0] if len(set(scales)) == 1 else tuple(scales)

    @disturbance_scale.setter
    def disturbance_scale(self, scales: Any) -> None:
        if not isinstance(scales, list | tuple | np.ndarray):
            self._set_scales(range(self.num_envs), scales)
            return
        scales = check_array("disturbance_scale", scales, self.num_envs)
        for scale in set(scales.tolist()):
            self._set_scales([], scale)  # Check them all before any is set.
        self._episodes.scales = scales.tolist()

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return an attribute or an image of each environment, as Gymnasium's own `call` does."""
        if name == "render":
            return tuple(self.render() or (None,) * self.num_envs)
        values = self.get_attr(name)
        if callable(values[0]):
            raise InputError(
                f"these environments are stepped together, so {name}() cannot be called on each. "
                "Call it on the vector environment, or use vectorization_mode='sync'."
            )
        return values

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return an attribute as each environment would have it on its own."""
        if name == "disturbance_scale":
            return tuple(self._episodes.scales)
        if name in ("np_random", "np_random_seed"):
            return tuple(self._generators if name == "np_random" else self._seeds)
        if name in ("state", "reference"):
            return tuple(getattr(self, f"{name}s"))
        prefix = "single_" if name in ("action_space", "observation_space") else ""
        return (getattr(self, prefix + name),) * self.num_envs

    def set_attr(self, name: str, values: Any) -> None:
        """Set `disturbance_scale`, as Gymnasium's own vector environments do."""
        self._refuse_setting(name)
        check_choice("attribute that can be set", name, ["disturbance_scale"])
        self.disturbance_scale = values

    def _worded(self, info: dict[str, Any]) -> dict[str, Any]:
        """Put the reason for a termination in words, unless `numeric_info` is set."""
        if not self._numeric_info:
            reasons = ObjectArray.of(self.task.failure_reasons)
            info["termination_reason"] = reasons[info.pop("termination_code")]
        return info

    def _get_random_state(self) -> Any:
        return self._np_random, self._np_random_seed, self._generators, self._seeds, self._finished

    def _set_random_state(self, state: Any) -> None:
        self._np_random, self._np_random_seed, self._generators, self._seeds, self._finished = state


def _with_masks(info: dict[str, Any], mask: AnyArray) -> dict[str, Any]:
    """Gymnasium pairs each entry with a mask of the environments to which it applies."""
    return info | {f"_{key}": mask.copy() for key in info}
