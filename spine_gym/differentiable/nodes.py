"""The nodes that `TorchEnv` adds to autograd's graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from spine_gym.arrays import Array
from spine_gym.differentiable.differences import weighted_slopes
from spine_gym.differentiable.step_gradients import StepGradients, StepRecord, TrueValues
from spine_gym.engine.tensors import refuse_higher_derivatives
from spine_gym.errors import InputError


class ControlStep(torch.autograd.Function):
    """One control step, which has already been simulated.

    It maps the command and a hidden state to the observations, the true values and the next hidden
    state. That state's values stay in the engine, so its tensor only carries the gradient.
    """

    @staticmethod
    def forward(
        context: Any,
        gradients: StepGradients,
        record: StepRecord,
        true: TrueValues,
        command: torch.Tensor,
        hidden: torch.Tensor,
    ) -> tuple[torch.Tensor, ...]:
        context.gradients = gradients
        context.save_for_backward(*map(torch.from_numpy, record))  # Autograd then frees them.
        outputs = (np.array(values, np.float32) for values in (record.observations, *true))
        return *map(torch.from_numpy, outputs), torch.zeros(()).expand(hidden.shape)

    @staticmethod
    def backward(context: Any, *given: torch.Tensor) -> Any:
        if torch.is_grad_enabled():  # As it is under create_graph=True
            refuse_higher_derivatives()
        record = StepRecord._make(tensor.numpy() for tensor in _saved(context))
        observed, *true, later = (gradient.numpy() for gradient in given)
        with np.errstate(all="ignore"):  # A robot that has diverged has no finite values.
            command, hidden = context.gradients.backward(record, observed, TrueValues(*true), later)
        return None, None, None, torch.from_numpy(command.astype("f")), torch.from_numpy(hidden)


class FiniteDifferences(torch.autograd.Function):
    """A user's function of arrays with a row for each robot, which cannot run on tensors."""

    @staticmethod
    def forward(context: Any, function: Callable[..., Array], *tensors: torch.Tensor) -> Any:
        context.function = function
        context.save_for_backward(*tensors)
        return torch.from_numpy(function(*_as_doubles(tensors)).astype(np.float32))

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> Any:
        arguments = _as_doubles(_saved(context))
        slopes = weighted_slopes(context.function, arguments, weights.numpy(), len(arguments))
        return None, *(torch.from_numpy(slope.astype(np.float32)) for slope in slopes)


class NoGradient(torch.autograd.Function):
    """Values that depend on `source` in an unknown way. Asking for their gradient is an error."""

    @staticmethod
    def forward(context: Any, reason: str, values: Array, source: torch.Tensor) -> torch.Tensor:
        context.reason = reason
        return torch.from_numpy(np.array(values, np.float32))

    @staticmethod
    def backward(context: Any, _: torch.Tensor) -> Any:
        raise InputError(context.reason)


def _saved(context: Any) -> tuple[torch.Tensor, ...]:
    try:
        return tuple(context.saved_tensors)
    except RuntimeError as error:
        raise InputError(
            "an earlier backward() has freed this step. Call the environment's detach() after each "
            "backward(), or pass retain_graph=True."
        ) from error


def _as_doubles(tensors: tuple[torch.Tensor, ...]) -> list[Array]:
    return [tensor.detach().numpy().astype(float) for tensor in tensors]
