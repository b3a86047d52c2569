"""Maps actions in [-1, 1] to commanded rest lengths, and back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spine_gym.arrays import MINUS_ONE, ONE, Array, Float32Array, constant

# What a full action means in each mode, in units of the spine's travel (7 cm on the stock spines).
_RATE_PER_SECOND = 0.5 / 0.07
_RESIDUAL = 0.02 / 0.07


@dataclass(frozen=True, eq=False)
class ActionMap:
    """command = clip(origin + span × action, low, high), in metres.

    The origin is `center` in "absolute" mode, the last command in "rate" mode, and the
    inverse-statics rest lengths of the current target in "residual" mode.
    """

    mode: str
    center: Array
    low: Array
    high: Array
    span: float

    def origin(self, last_command: Array, feedforward: Array) -> Array:
        if self.mode == "absolute":
            return self.center
        return last_command if self.mode == "rate" else feedforward

    def rest_lengths(self, action: Array, origin: Array) -> Array:
        span, low, high = self._rows if action.ndim == 2 else (self.span, self.low, self.high)
        if self.mode != "absolute":  # There, the limits already clip at a full action or before.
            action = _clipped(action)
        return np.minimum(np.maximum(origin + span * action, low), high)

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        return constant(self.span), self.low[None], self.high[None]

    def action(self, rest_lengths: Array, origin: Array) -> Float32Array:
        """The action whose command is nearest to `rest_lengths`."""
        return _clipped((rest_lengths - origin) / self.span).astype(np.float32)


def _clipped(action: Array) -> Array:
    return np.minimum(np.maximum(action, MINUS_ONE), ONE)  # Several times quicker than np.clip


def action_span(mode: str, travel: float, period: float) -> float:
    return (
        travel * {"absolute": 1.0, "rate": _RATE_PER_SECOND * period, "residual": _RESIDUAL}[mode]
    )
