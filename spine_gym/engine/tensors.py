"""Rollouts on PyTorch's tensors, through which autograd can pass."""

from typing import Any

import numpy as np
import torch

from spine_gym.engine.simulator import Gradients, simulator_for
from spine_gym.files.text import PathLike
from spine_gym.mechanics.spine import Spine


class _Rollout(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, spine: Any, dt: float, options: Any, *arguments: Any) -> Any:
        """`arguments` are in the order of the fields of `Gradients`."""
        given = dict(zip(Gradients._fields, map(_as_array, arguments), strict=True))
        states, commands = given.pop("states"), given.pop("rest_lengths")
        context.simulator = simulator_for(spine, commands, dt, **options, **given)
        context.arguments = arguments
        like = _leading(arguments)
        return torch.from_numpy(context.simulator(states, commands)).to(like.device, like.dtype)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weights: Any) -> Any:
        """A robot whose loss is not finite gets NaN, as it would from PyTorch's own functions."""
        given = _as_array(weights)
        is_bad = ~np.isfinite(given).all(axis=(1, 2))
        gradients = context.simulator.gradients(np.where(is_bad[:, None, None], 0.0, given))
        found = []
        for argument, gradient in zip(context.arguments, gradients, strict=True):
            gradient[is_bad] = np.nan
            is_wanted = torch.is_tensor(argument) and argument.requires_grad
            own = torch.from_numpy(gradient)
            found.append(own.sum_to_size(argument.shape).to(argument) if is_wanted else None)
        return None, None, None, *found


def torch_simulate(
    spine: PathLike | Spine, states: Any, rest_lengths: Any, dt: float, **options: Any
) -> torch.Tensor:
    """This is `simulate` on tensors, with autograd. It needs PyTorch.

    Gradients reach `states`, `rest_lengths`, `stiffness`, `damping`, `offsets`, `masses` and
    `forces`, each of which may also be an array. The result has the widest type among the tensors,
    and that type also sets the default `precision`. The engine itself runs on the CPU.
    """
    arguments = states, rest_lengths, *(options.pop(name, None) for name in Gradients._fields[2:])
    options.setdefault("precision", "double" if _leading(arguments).itemsize == 8 else "single")
    return _Rollout.apply(spine, dt, options, *arguments)


def _leading(arguments: tuple[Any, ...]) -> torch.Tensor:
    """Return the tensor whose type and device the result takes."""
    real = [each for each in arguments if torch.is_tensor(each) and each.is_floating_point()]
    return max(real, key=lambda each: each.itemsize, default=torch.zeros(0))


def _as_array(value: Any) -> Any:
    return value.detach().to("cpu", torch.float64).numpy() if torch.is_tensor(value) else value
