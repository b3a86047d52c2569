"""What the legged controllers share, and the one that does nothing."""

from collections.abc import Sequence

import numpy as np

from baselines.policy import OtherTaskError, require_kind
from spine_gym import Commands, LeggedTask

HIPS = ("back_left_hip", "back_right_hip", "front_left_hip", "front_right_hip")


class Stand:
    """Keeps every motor at zero. It is `hold` on a legged task."""

    def __init__(self, task: LeggedTask) -> None:
        require_kind(type(self).__name__, task, LeggedTask)
        self.task = task

    def reset(self, reference: Commands, rng: np.random.Generator) -> None:
        self.reference = reference

    def act(self, observation: np.ndarray, step: int) -> np.ndarray:
        return np.zeros(self.task.num_actions, dtype=np.float32)

    def motors_named(self, names: Sequence[str]) -> list[int]:
        """Their places in the action. A robot that lacks one is not this controller's."""
        own = self.task.actions.names
        if missing := [name for name in names if name not in own]:
            raise OtherTaskError(
                f"{type(self).__name__} needs motors named {', '.join(missing)}, and "
                f"{self.task.spine.name!r} has {', '.join(own)}."
            )
        return [own.index(name) for name in names]
