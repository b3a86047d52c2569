"""Takes up the backlash that a spine file states, so that a controller can plan without it."""

from typing import Any

import numpy as np

from spine_gym.arrays import Array


class TakeUp:
    """Moves each command across the play in the direction in which the plan moves its cable.

    It follows the plan and not the feedback, which would cross the play at every bit of noise.
    """

    def __init__(self, backlash: Array) -> None:
        self._half, self._added = backlash / 2, np.zeros(len(backlash))
        self._outputs = np.full(len(backlash), np.nan)

    def without_play(self, readings: Any) -> Any:
        """Return readings whose last command and encoders are those of motors with no backlash."""
        own = {"rest_lengths": readings.rest_lengths - self._added}
        if (encoders := getattr(readings, "encoders", None)) is not None:
            moved = np.fmin(np.fmax(self._outputs, encoders - self._half), encoders + self._half)
            self._outputs = np.where(np.isnan(self._outputs), encoders, moved)
            own["encoders"] = np.where(np.isnan(encoders), np.nan, self._outputs)
        return readings._replace(**own)

    def command(self, wanted: Array, planned_move: Array) -> Array:
        self._added = np.where(
            np.abs(planned_move) > 1e-9, np.sign(planned_move) * self._half, self._added
        )
        return np.asarray(wanted + self._added)
