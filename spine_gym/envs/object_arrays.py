"""Lets Gymnasium's NumpyToTorch and its like pass the entries of `info` that are not numbers."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.error import DependencyNotInstalled


class ObjectArray(np.ndarray):
    """An ordinary array of texts or of final observations, with a type that can be registered."""

    @classmethod
    def of(cls, values: Sequence[object]) -> "ObjectArray":
        return np.array(values, dtype=object).view(cls)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """The result of a comparison is a plain array."""
        return array[()] if return_scalar else array.view(np.ndarray)


with suppress(ImportError, DependencyNotInstalled):  # Those wrappers need an optional package.
    from gymnasium.wrappers.array_conversion import array_conversion

    @array_conversion.register(str)
    def _keep_text(text: str, *_: Any, **__: Any) -> str:
        return text

    @array_conversion.register(ObjectArray)
    def _convert_each(values: ObjectArray, *args: Any, **kwargs: Any) -> ObjectArray:
        converted = values.copy()
        for index, value in enumerate(values):
            converted[index] = array_conversion(value, *args, **kwargs)
        return converted
