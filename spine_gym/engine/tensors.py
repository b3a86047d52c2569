"""Rollouts on PyTorch's tensors, through which autograd can pass."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import torch

from spine_gym.arrays import Array
from spine_gym.engine.simulator import Gradients, Simulator, simulator_for
from spine_gym.errors import InputError
from spine_gym.files.text import PathLike
from spine_gym.mechanics.spine import Spine

# How many axes each argument has for one robot, in the order of the fields of `Gradients`
_RANKS = dict(zip(Gradients._fields, (1, 2, 1, 1, 1, 1, 2), strict=True))


def torch_simulate(
    spine: PathLike | Spine, states: Any, rest_lengths: Any, dt: float, **options: Any
) -> torch.Tensor:
    """This is `simulate` on tensors, with autograd. It needs PyTorch.

    Gradients reach `states`, `rest_lengths`, `stiffness`, `damping`, `offsets`, `masses` and
    `forces`, each of which may also be an array or a list of tensors. The result has the widest
    type among the tensors, and that type also sets the default `precision`. The engine itself runs
    on the CPU.

    `torch.func.grad`, `jacrev` and `vmap` work. Second derivatives and forward mode are refused.
    """
    given = {"states": states, "rest_lengths": rest_lengths}
    given |= {name: options.pop(name) for name in _RANKS if options.get(name) is not None}
    options = {name: value for name, value in options.items() if name not in _RANKS}
    real = [each for each in _tensors_in(list(given.values())) if each.is_floating_point()]
    widest = max(real, key=lambda each: each.itemsize, default=torch.zeros(0))
    options.setdefault("precision", "double" if widest.itemsize == 8 else "single")
    tensors = {name: as_double(name, value) for name, value in given.items()}
    if tensors["rest_lengths"].ndim == 3:  # The engine refuses any other shape.
        count = len(tensors["rest_lengths"])
        tensors = {name: _rows(value, _RANKS[name], count) for name, value in tensors.items()}
    rollout = _Rollout(spine, dt, options, tuple(tensors))
    return _Simulate.apply(rollout, *tensors.values()).to(widest.dtype).to(widest.device)


def as_double(name: str, value: Any) -> torch.Tensor:
    """Return numbers as one tensor on the CPU, which stays in the graph of any tensor in them."""
    if torch.is_tensor(value):
        return value.cpu().double()  # In one call, this can give zeros from an Apple GPU.
    try:
        if _tensors_in(value):
            return torch.stack([as_double(name, each) for each in value])
        return torch.from_numpy(np.array(value, dtype=np.float64))
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be an array of numbers, got {value!r}.") from None


def refuse_higher_derivatives(*_: Any) -> NoReturn:
    raise InputError(
        "the engine has first derivatives in reverse mode only, so it gives no Hessian and no "
        "Jacobian-vector product. Take a Jacobian, or finite differences of the gradient."
    )


def _tensors_in(value: Any) -> list[torch.Tensor]:
    is_nested = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.object_
    if is_nested:
        return [tensor for each in value for tensor in _tensors_in(each)]
    return [value] if torch.is_tensor(value) else []


def _rows(value: torch.Tensor, rank: int, count: int) -> torch.Tensor:
    """Give each robot its own row of a value that they share. Autograd then sums the gradients."""
    is_shared = value.ndim == rank or (value.ndim == rank + 1 and len(value) == 1)
    return value.expand(count, *value.shape[-rank:]) if is_shared else value


@dataclass
class _Rollout:
    """One call's settings.

    Attributes:
        names: Those of the tensors that the call was given, in order.
        finished: The simulator and its states, from the forward pass until the first backward one.
            They are large, so they are then let go, and any later backward pass simulates again.
    """

    spine: PathLike | Spine
    dt: float
    options: dict[str, Any]
    names: tuple[str, ...]
    finished: tuple[Simulator, Array] | None = None

    def simulate(
        self, tensors: tuple[torch.Tensor, ...], steps: int | None = None
    ) -> tuple[Simulator, Array]:
        arrays = {n: each.detach().numpy() for n, each in zip(self.names, tensors, strict=True)}
        starts = arrays.pop("states")
        commands = arrays.pop("rest_lengths")
        if steps is not None:
            commands = commands[:, :steps]
        simulator = simulator_for(self.spine, commands, self.dt, **self.options, **arrays)
        return simulator, simulator(starts, commands)

    def gradients(self, weights: Array, tensors: tuple[torch.Tensor, ...]) -> Gradients:
        """Return the gradients. Those of a robot are NaN only if its part in the loss is."""
        simulator, states = self.finished or self.simulate(tensors)
        self.finished = None
        is_finite = np.asarray(np.isfinite(states).all(axis=2))
        has_diverged = np.asarray(~is_finite.all(axis=1))
        # Where a loss leaves out a diverged robot, PyTorch's own way back gives zero times NaN.
        weights = np.where(has_diverged[:, None, None] & np.isnan(weights), 0.0, weights)
        is_read = np.asarray(weights.any(axis=2))
        is_bad = ~np.isfinite(weights).all(axis=(1, 2)) | (is_read & ~is_finite).any(axis=1)
        weights[is_bad] = 0.0
        found = simulator.gradients(weights)
        # If the loss reads a robot only before it diverged, the way back must start there.
        steps_read = (is_read * np.arange(1, is_read.shape[1] + 1)).max(axis=1)
        is_cut = has_diverged & ~is_bad & (steps_read > 0)
        for steps in np.unique(steps_read[is_cut]).tolist():
            robots = is_cut & (steps_read == steps)
            shorter = self.simulate(tensors, steps)[0].gradients(weights[:, :steps])
            for gradient, part in zip(found, shorter, strict=True):
                gradient[robots] = 0.0
                gradient[robots, : part.shape[1]] = part[robots]
        for gradient in found:
            gradient[is_bad] = np.nan
        return found


class _Simulate(torch.autograd.Function):
    """Every tensor is in double precision on the CPU, and has a row for each robot."""

    @staticmethod
    def forward(rollout: _Rollout, *tensors: torch.Tensor) -> torch.Tensor:
        rollout.finished = rollout.simulate(tensors)
        return torch.tensor(rollout.finished[1])

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        context.rollout = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> Any:
        return None, *_Differentiate.apply(context.rollout, weights, *context.saved_tensors)

    jvp = staticmethod(refuse_higher_derivatives)

    @staticmethod
    def vmap(info: Any, axes: Any, rollout: _Rollout, *tensors: torch.Tensor) -> Any:
        robots = _as_more_robots(tensors, axes[1:], info.batch_size)
        states = _Simulate.apply(replace(rollout, finished=None), *robots)
        return states.unflatten(0, (info.batch_size, -1)), 0


class _Differentiate(torch.autograd.Function):
    """The backward pass is a node too. Autograd would otherwise take its derivative for zero."""

    @staticmethod
    def forward(rollout: _Rollout, weights: torch.Tensor, *tensors: torch.Tensor) -> Any:
        found = rollout.gradients(weights.detach().numpy(), tensors)
        return tuple(torch.from_numpy(getattr(found, name)) for name in rollout.names)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """It has no derivative, and so keeps nothing."""

    backward = staticmethod(refuse_higher_derivatives)
    jvp = staticmethod(refuse_higher_derivatives)

    @staticmethod
    def vmap(info: Any, axes: Any, rollout: _Rollout, *tensors: torch.Tensor) -> Any:
        robots = _as_more_robots(tensors, axes[1:], info.batch_size)
        gradients = _Differentiate.apply(replace(rollout, finished=None), *robots)
        return tuple(each.unflatten(0, (info.batch_size, -1)) for each in gradients), 0


def _as_more_robots(
    tensors: tuple[torch.Tensor, ...], axes: tuple[int | None, ...], size: int
) -> list[torch.Tensor]:
    """Merge the axis of a `vmap` with that of the robots."""
    batched = (
        tensor.expand(size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(tensors, axes, strict=True)
    )
    return [tensor.flatten(0, 1) for tensor in batched]
