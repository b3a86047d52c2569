"""Reads the values of a spine file's tables, and says where one is wrong."""

from typing import Any

from spine_gym.checks import check_number, unknown
from spine_gym.errors import InputError, SpineError
from spine_gym.mechanics.parts import Vector
from spine_gym.mechanics.validation import at

Table = dict[str, Any]


def check_keys(table: object, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    if not isinstance(table, dict):
        raise SpineError(f"expected a table with keys from: {', '.join(required + optional)}.")
    for key in table:
        if key not in required + optional:
            raise SpineError(unknown("key", key, required + optional), (key,))
    for key in required:
        if key not in table:
            raise SpineError(f"missing key {key!r}. Add it.")


def items(table: Table, key: str, limit: int) -> list[Any]:
    if not isinstance(table[key], list):
        raise SpineError(f"{key} must be a list.", (key,))
    if len(table[key]) > limit:
        raise SpineError(f"{key} has {len(table[key])} entries; the limit is {limit}.", (key,))
    return list(table[key])


def vector(table: Table, key: str, size: int) -> Vector:
    with at(key):
        if not isinstance(table[key], list) or len(table[key]) != size:
            raise InputError(
                f"{key} must be a list of {size} numbers, with decimal points, got {table[key]!r}."
            )
        return tuple(check_number(key, value, -1e12, 1e12) for value in table[key])


def pair(value: object, rule: str) -> tuple[str, str]:
    match value:
        case [str(first), str(second)]:
            return first, second
    raise InputError(f"{rule}, two names in quotes, got {value!r}.")
