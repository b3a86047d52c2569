"""A vector environment on PyTorch's tensors, through which autograd can pass."""

import importlib
from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
import torch

from spine_gym.arrays import BoolArray
from spine_gym.differentiable.tensor_array import TensorArray, tensor_of, values_of
from spine_gym.differentiable.traced_episodes import TracedEpisodes
from spine_gym.engine.tensors import as_double
from spine_gym.envs.base import checked_actions
from spine_gym.envs.presenter import Presenter, with_rows
from spine_gym.envs.registration import VECTOR_ENTRY_POINT
from spine_gym.envs.vector import SpineVectorEnv
from spine_gym.errors import InputError

TensorInfo = dict[str, torch.Tensor]


class TorchEnv:
    """`num_envs` environments of a fixed spine, on the compiled engine. It needs PyTorch.

    Gradients flow from the observations, the rewards and the entries of `info` back to earlier
    actions, as far as the last `detach` or the start of the episode. An episode that ends is reset
    in the same step. Tensors are float32, and the engine runs on the CPU.

    Args:
        id: That of a stock task, or of one that was given to `register_task`.
        arguments: Those of `gym.make_vec`, such as `features`, `accuracy` and `num_threads`.

    Attributes:
        task: What a policy may know: the nominal robot and the settings.
        single_observation_space: That of one environment, as is `single_action_space`.
    """

    def __init__(self, id: str, num_envs: int = 1, **arguments: Any) -> None:
        for name in sorted(arguments.keys() & {"autoreset_mode", "vectorization_mode", "wrappers"}):
            raise InputError(f"TorchEnv takes no {name}.")
        module, _, env_id = id.rpartition(":")
        if module:  # As in gym.make, importing it registers the id.
            importlib.import_module(module)
        try:
            entry_point = gym.spec(env_id).vector_entry_point
        except gym.error.Error as error:
            raise InputError(str(error)) from None
        if entry_point != VECTOR_ENTRY_POINT:
            raise InputError(
                f"TorchEnv needs a stock task, or one from register_task, and {id} is neither."
            )
        arguments = {"engine": "compiled"} | arguments | {"autoreset_mode": "Disabled"}
        envs = cast(SpineVectorEnv, gym.make_vec(id, num_envs, "vector_entry_point", **arguments))
        self._envs = envs
        self._traced = TracedEpisodes(envs.episodes, envs.control_step)
        self._presenter = Presenter(envs.feature_map, envs.task.presentation.action_repeat)
        self._device = torch.device("cpu")
        self.num_envs = envs.num_envs
        self.single_observation_space = envs.single_observation_space
        self.single_action_space = envs.single_action_space
        self.observation_space = envs.observation_space
        self.action_space = envs.action_space

    @property
    def task(self) -> Any:
        return self._envs.task

    @property
    def disturbance_scale(self) -> float | tuple[float, ...]:
        """Each environment takes it at its next reset. Set one number, or one for each."""
        return self._envs.disturbance_scale

    @disturbance_scale.setter
    def disturbance_scale(self, scales: Any) -> None:
        self._envs.disturbance_scale = scales

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[torch.Tensor, TensorInfo]:
        """Reset every environment, or those that `options["reset_mask"]` marks."""
        if options and isinstance(mask := options.get("reset_mask"), torch.Tensor):
            options = options | {"reset_mask": mask.cpu().numpy()}
        is_reset = self._envs.begin_reset(seed, options)
        if is_reset.all():
            self._traced.detach()
        observations, info = self._restart(is_reset, self._presenter.seen)
        info |= self._traced.present_info()
        return self._tensor(self._presenter.show(observations)), self._tensors(info)

    def step(
        self, actions: Any
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor, TensorInfo]:
        """Return the observations, the rewards, `terminated`, `truncated` and `info`.

        `info` tells of the step that was just taken, before any reset. Its `final_obs` has the
        observation at the end of that step, for every robot.
        """
        self._require_reset()
        if torch.is_tensor(actions):
            self._device = actions.device
        if not (torch.is_tensor(actions) and actions.is_cpu):
            actions = as_double("an action", actions)
        checked_actions(actions.detach().double().numpy(), self.action_space.shape or ())
        outcome = self._presenter.step(TensorArray(actions.float()), self._traced.step)

        seen = outcome.observations
        has_ended = outcome.terminated | outcome.truncated
        if has_ended.any():
            final = self._presenter.inputs(seen)
            observations = self._presenter.show(self._restart(has_ended, seen)[0])
        else:
            observations = final = self._presenter.show(seen)
        info = self._tensors(outcome.info | {"final_obs": final})
        flags = self._tensor(outcome.terminated), self._tensor(outcome.truncated)
        return self._tensor(observations), self._tensor(outcome.rewards), *flags, info

    def detach(self) -> torch.Tensor:
        """End the graph here, and return the present observations. The episodes go on."""
        self._require_reset()
        self._traced.detach()
        return self._tensor(self._presenter.show(values_of(self._presenter.seen).copy()))

    def close(self) -> None:
        self._envs.close()

    def _require_reset(self) -> None:
        if self._presenter.seen is None:
            raise gym.error.ResetNeeded("call reset() first.")

    def _restart(self, is_reset: BoolArray, seen: Any) -> tuple[Any, dict[str, Any]]:
        """Reset some episodes. Return the task's own observations, and its `info`."""
        fresh, info = self._envs.restart(is_reset)
        self._traced.restart(is_reset)
        return fresh if is_reset.all() else with_rows(seen, fresh, is_reset), info

    def _tensors(self, info: dict[str, Any]) -> TensorInfo:
        return {name: self._tensor(values) for name, values in info.items()}

    def _tensor(self, values: Any) -> torch.Tensor:
        is_real = values.dtype.kind == "f"
        tensor = tensor_of(values) if is_real else torch.from_numpy(np.array(values))
        return tensor if self._device.type == "cpu" else tensor.to(self._device)
