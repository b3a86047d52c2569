"""Checks a policy's options by name, before they reach it."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from spine_gym._checks import check_choice

_Built = TypeVar("_Built")


def build_settings(factory: Callable[..., _Built], options: dict[str, Any], *args: Any) -> _Built:
    """Call `factory(*args, **options)`, refusing a misspelt option with the valid ones."""
    parameters = list(inspect.signature(factory).parameters.values())[len(args) :]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for name in options:
            check_choice("policy option", name, [parameter.name for parameter in parameters])
    return factory(*args, **options)
