"""Lets a rule that is written in NumPy run on tensors, so that autograd can differentiate it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch


class TensorArray(np.lib.mixins.NDArrayOperatorsMixin):
    """A float32 tensor that NumPy's operators and common functions accept.

    A comparison gives a plain array, since it has no gradient. Whatever else would lose the
    gradient, such as `np.asarray` or a function that is not listed below, raises a `TypeError`.
    """

    __slots__ = ("tensor",)
    dtype = np.dtype(np.float32)

    def __init__(self, tensor: torch.Tensor) -> None:
        self.tensor = tensor

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.tensor.shape)

    @property
    def ndim(self) -> int:
        return int(self.tensor.ndim)

    def __len__(self) -> int:
        return len(self.tensor)

    def __getitem__(self, index: Any) -> "TensorArray":
        parts = index if isinstance(index, tuple) else (index,)
        # PyTorch warns of an array that is read-only, so it gets a copy.
        copies = tuple(part.copy() if isinstance(part, np.ndarray) else part for part in parts)
        return TensorArray(self.tensor[copies])

    def reshape(self, *shape: Any) -> "TensorArray":
        return TensorArray(self.tensor.reshape(*shape))

    def take(self, indices: Any, axis: int) -> "TensorArray":
        return TensorArray(self.tensor.index_select(axis, torch.tensor(indices)))

    def copy(self) -> "TensorArray":
        return TensorArray(self.tensor)  # Nothing changes a tensor in place.

    def sum(self, *arguments: Any, **options: Any) -> Any:
        return np.sum(self, *arguments, **options)

    def mean(self, *arguments: Any, **options: Any) -> Any:
        return np.mean(self, *arguments, **options)

    def max(self, *arguments: Any, **options: Any) -> Any:
        return np.max(self, *arguments, **options)

    def min(self, *arguments: Any, **options: Any) -> Any:
        return np.min(self, *arguments, **options)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("turning a tensor into a NumPy array would lose its gradient")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            if ufunc in _UFUNCS:
                return TensorArray(_UFUNCS[ufunc](*map(_operand, inputs)))
            if ufunc in _WITHOUT_GRADIENT:
                return ufunc(*map(values_of, inputs))
        raise TypeError(f"np.{ufunc.__name__} has no version for tensors in this form")

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is np.shape:
            return self.shape
        if function not in _FUNCTIONS:
            raise TypeError(f"np.{function.__name__} has no version for tensors")
        result = _FUNCTIONS[function](*arguments, **options)
        return TensorArray(result) if torch.is_tensor(result) else result


def tensor_of(value: Any) -> torch.Tensor:
    """Return a `TensorArray`'s tensor, or any other numbers as a float32 tensor."""
    if isinstance(value, TensorArray):
        return value.tensor
    return torch.from_numpy(np.array(value, np.float32))


def values_of(value: Any) -> Any:
    """Return a `TensorArray` as a plain array, and anything else as it is."""
    return value.tensor.detach().numpy() if isinstance(value, TensorArray) else value


def _operand(value: Any) -> Any:
    return value if type(value) in (float, int) else tensor_of(value)


def _bounded(bound: str) -> Callable[[Any, Any], torch.Tensor]:
    def clamp(first: Any, second: Any) -> torch.Tensor:
        values, limit = (first, second) if torch.is_tensor(first) else (second, first)
        return values.clamp(**{bound: limit})

    return clamp


def _clip(values: Any, low: Any, high: Any) -> torch.Tensor:
    if type(low) is float and type(high) is float:
        return tensor_of(values).clamp(low, high)
    return tensor_of(values).clamp(tensor_of(low), tensor_of(high))


def _reduction(function: Callable[..., torch.Tensor]) -> Callable[..., torch.Tensor]:
    def reduce(values: Any, axis: Any = None, *, keepdims: bool = False) -> torch.Tensor:
        axes = tuple(range(values.ndim)) if axis is None else axis
        return function(values.tensor, dim=axes, keepdim=keepdims)

    return reduce


def _joined(function: Callable[..., torch.Tensor]) -> Callable[..., torch.Tensor]:
    return lambda parts, *axis, **options: function(list(map(tensor_of, parts)), *axis, **options)


def _at_least_2d(*arrays: Any) -> tuple[Any, ...]:
    return tuple(array if array.ndim > 1 else array[None] for array in arrays)


_UFUNCS: dict[Any, Callable[..., torch.Tensor]] = {
    np.add: lambda first, second: first + second,
    np.subtract: lambda first, second: first - second,
    np.multiply: lambda first, second: first * second,
    np.divide: lambda first, second: first / second,
    np.power: lambda first, second: first**second,
    np.matmul: torch.matmul,
    np.vecdot: lambda first, second: (first * second).sum(-1),
    np.maximum: _bounded("min"),
    np.minimum: _bounded("max"),
    np.sqrt: lambda values: values.clamp(min=1e-30).sqrt(),  # Its slope at zero is infinite.
    np.negative: torch.neg,
    np.absolute: torch.abs,
    np.square: torch.square,
    np.exp: torch.exp,
    np.log: torch.log,
    np.log1p: torch.log1p,
    np.tanh: torch.tanh,
    np.sin: torch.sin,
    np.cos: torch.cos,
    np.arctan2: torch.atan2,
    np.hypot: torch.hypot,
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_WITHOUT_GRADIENT = {*_COMPARISONS, np.sign, np.isfinite, np.isnan}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: _reduction(torch.sum),
    np.mean: _reduction(torch.mean),
    np.max: _reduction(torch.amax),
    np.min: _reduction(torch.amin),
    np.linalg.norm: lambda values, axis=None, keepdims=False: torch.linalg.vector_norm(
        values.tensor, dim=axis, keepdim=keepdims
    ),
    np.concatenate: _joined(torch.concatenate),
    np.stack: _joined(torch.stack),
    np.hstack: _joined(torch.hstack),
    np.column_stack: _joined(torch.column_stack),
    np.reshape: lambda values, shape: values.tensor.reshape(shape),
    np.where: lambda mask, *choices: torch.where(torch.tensor(mask), *map(tensor_of, choices)),
    np.clip: _clip,
    np.atleast_2d: _at_least_2d,
    np.ndim: lambda values: values.ndim,
}
