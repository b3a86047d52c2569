"""Checks a policy's options by name, before they reach it."""

import ast
import inspect
import os
import shlex
import subprocess
from collections.abc import Callable
from typing import Any, TypeVar

from spine_gym import InputError
from spine_gym.checks import check_choice

_Built = TypeVar("_Built")


def build_settings(factory: Callable[..., _Built], options: dict[str, Any], *args: Any) -> _Built:
    """Call `factory(*args, **options)`, refusing a misspelt option with the valid ones."""
    signature = inspect.signature(factory)
    parameters = list(signature.parameters.values())[len(args) :]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for name in options:
            check_choice("policy option", name, [parameter.name for parameter in parameters])
    try:
        signature.bind(*args, **options)
    except TypeError as error:
        name = getattr(factory, "__name__", "the policy")
        raise InputError(f"cannot build {name}(task, **options): {error}.") from None
    return factory(*args, **options)


def option_word(name: str, value: Any) -> str:
    """Return NAME=VALUE as the commands read it back. Text that looks like a literal is quoted."""
    try:
        ast.literal_eval(value if isinstance(value, str) else "")
    except (ValueError, SyntaxError):
        return f"{name}={value}"
    return f"{name}={value!r}"


def for_shell(*words: object) -> str:
    """Join a command's words, quoted as this system's shell needs them."""
    texts = list(map(str, words))
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)
