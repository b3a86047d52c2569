"""Argument checks whose messages say what would have been valid."""

import difflib
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np

from spine_gym.arrays import Array
from spine_gym.errors import InputError


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not in `valid`, with the nearest one suggested."""
    names = list(valid)
    folded = {known.lower(): known for known in names}
    near = difflib.get_close_matches(str(name).lower(), folded, n=1)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:50]) + (", ..." if len(names) > 50 else "")
    return f"unknown {kind} {name!r}.{hint} Valid: {listed or 'none'}."


def check_choice(kind: str, name: object, valid: Collection[str]) -> None:
    if not isinstance(name, str) or name not in valid:
        raise InputError(unknown(kind, name, valid))


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, got {value!r}.")


def check_number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` if it is a finite number in [low, high], or (low, high] with `above`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e300 else math.nan  # type: ignore[operator]
        if (number > low if above else number >= low) and number <= high:
            return number
    left = "(" if above or math.isinf(low) else "["
    right = ")" if math.isinf(high) else "]"
    raise InputError(
        f"{name} must be a finite number in {left}{low:g}, {high:g}{right}, got {value!r}."
    )


def check_integer(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    span = f"of at least {low}" if math.isinf(high) else f"from {low} to {high:.0f}"
    raise InputError(f"{name} must be a whole number {span}, got {value!r}.")


def check_array(name: str, value: object, width: int, *, stacked: bool = False) -> Array:
    """Return `value` as finite floats of shape (width,), or (..., width) with `stacked`."""
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {width} numbers, got {value!r}.") from None
    if (array.shape[-1:] if stacked else array.shape) != (width,):
        shape = f"(..., {width})" if stacked else f"({width},)"
        raise InputError(f"{name} must have shape {shape}, got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def check_times(name: str, value: object, count: int) -> Array:
    """Return `value` as `count` finite times that increase."""
    times = check_array(name, value, count)
    for row in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise InputError(f"{name} must increase, but row {row} is {times[row]:g} s.")
    return times


def warn_of_no_effect(what: str, why: str) -> None:
    """An input that changes nothing is taken, since a released call must keep working."""
    warnings.warn(f"{what} has no effect, because {why}.", stacklevel=3)
