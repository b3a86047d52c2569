"""Maps actions in [-1, 1] to commanded rest lengths, and back."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spine_gym.arrays import Array, Float32Array
from spine_gym.compiled import compiled, inner
from spine_gym.errors import InputError

# What a full action means in each mode, in units of the spine's travel (7 cm on the stock spines).
_RATE_PER_SECOND = 0.5 / 0.07
_RESIDUAL = 0.02 / 0.07


@dataclass(frozen=True, eq=False)
class ActionMap:
    """command = clip(origin + span × action / spool gain, low, high), in metres.

    The origin is `center` in "absolute" mode, the last command in "rate" mode, and the
    inverse-statics rest lengths of the current target in "residual" mode. On a spine with few
    motors, a command is their positions, and `spool_gains` fits the span to each one's range.
    """

    mode: str
    center: Array
    low: Array
    high: Array
    span: float
    spool_gains: Array

    def origin(self, last_command: Array, feedforward: Array) -> Array:
        if self.mode == "absolute":
            return self.center
        return last_command if self.mode == "rate" else feedforward

    def rest_lengths(self, action: Array, origin: Array) -> Array:
        """Return the command for an action (C,), or for each of several (N, C)."""
        if not getattr(action, "ndim", 0) == getattr(origin, "ndim", 0) == 2:
            rows, origins = np.atleast_2d(action, origin)
            if rows.ndim == origins.ndim == 2:
                commands = self.rest_lengths(rows, origins)
                return commands if np.ndim(action) == 2 else commands[0]
        motors = len(self.low)
        if action.shape[1:] != (motors,) or origin.shape not in (action.shape, (1, motors)):
            raise InputError(
                f"an action and its origin need {motors} entries in each row, but their shapes are "
                f"{action.shape} and {origin.shape}."
            )
        apply = _commands if type(action) is type(origin) is np.ndarray else _command
        return apply(action, origin, self.span, self.spool_gains, self.low, self.high)

    def action(self, rest_lengths: Array, origin: Array) -> Float32Array:
        """The action whose command is nearest to `rest_lengths`."""
        action = (rest_lengths - origin) * self.spool_gains / self.span
        return np.minimum(np.maximum(action, -1.0), 1.0).astype(np.float32)


def _command(action: Any, origin: Any, span: float, gain: Any, low: Any, high: Any) -> Any:
    """It takes numbers, arrays or tensors."""
    wanted = origin + span * np.minimum(np.maximum(action, -1.0), 1.0) / gain
    return np.minimum(np.maximum(wanted, low), high)


_compiled_command = inner(_command)


@partial(compiled, boundscheck=False)  # `rest_lengths` has checked the shapes.
def _commands(
    actions: Array, origins: Array, span: float, gains: Array, low: Array, high: Array
) -> Array:
    """`origins` has a row for each action, or one for them all."""
    commands = np.empty(actions.shape)
    for row in range(len(actions)):
        origin = origins[min(row, len(origins) - 1)]
        for i in range(len(gains)):
            commands[row, i] = _compiled_command(
                actions[row, i], origin[i], span, gains[i], low[i], high[i]
            )
    return commands


def action_span(mode: str, travel: float, period: float) -> float:
    return (
        travel * {"absolute": 1.0, "rate": _RATE_PER_SECOND * period, "residual": _RESIDUAL}[mode]
    )
